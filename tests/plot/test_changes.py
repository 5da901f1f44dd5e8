import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Text

import streamcp
from streamcp.plot.curves import fit_curves
from streamcp.plot.drawing import draw
from streamcp.plot.outline import Outline
from streamcp.plot.scene import compose
from tests.events import change_at
from tests.marks import without_warnings


@pytest.fixture
def ax():
    return Figure().subplots()


def stepped(samples=1200, width=3, moved=(1,), at=603):
    values = np.random.default_rng(0).normal(size=(samples, width))
    values[at:, list(moved)] += 3
    return values


def drawn(ax, label):
    (artist,) = [artist for artist in ax.collections if artist.get_label() == label]
    return artist


def span(ax, label):
    x = np.concatenate([path.vertices[:, 0] for path in drawn(ax, label).get_paths()])
    return x.min(), x.max()


def lane_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_a_change_its_interval_and_the_means_are_where_the_data_put_them(ax):
    values = stepped(moved=[0])
    assert streamcp.plot.changes(values, [change_at(603, reach=(4, 9))], ax=ax) is ax
    assert span(ax, "step") == (603, 603)
    assert span(ax, "95% interval") == (599, 612)
    heights = ax.lines[0].get_ydata()
    before, after = drawn(ax, "fitted mean").get_segments()
    np.testing.assert_allclose(before, [(0, heights[:603].mean()), (603, heights[:603].mean())])
    np.testing.assert_allclose(after, [(603, heights[603:].mean()), (1200, heights[603:].mean())])
    assert ax.yaxis_inverted() and after[0, 1] < before[0, 1]


ROWS = np.arange(1200)


@pytest.mark.parametrize(
    ("means", "kind"),
    [
        (np.interp(ROWS, [400, 450], [0, 12]), "gradual"),
        (12 * (1 - np.exp(-(ROWS - 400).clip(0) / 30)), "gradual"),
        (ROWS / 150 + 4 * (ROWS >= 400), "step"),
        (4 * np.sin(ROWS / 90) + 4 * (ROWS >= 400), "step"),
    ],
    ids=["ramp", "lag", "trend", "cycle"],
)
def test_the_line_follows_a_gradual_move_or_a_drift(ax, means, kind):
    values = np.random.default_rng(0).normal(means)
    streamcp.plot.changes(values, [change_at(400, kind=kind)], ax=ax)
    to_units = np.polynomial.Polynomial.fit(ax.lines[0].get_ydata(), values, 1)
    x, heights = np.vstack(drawn(ax, "fitted mean").get_segments()).T
    misfit = to_units(np.interp(ROWS + 1e-6, x, heights)) - means
    assert misfit.std() < 0.3 and np.abs(misfit).max() < 1


def test_still_noise_keeps_a_flat_line():
    noise = np.random.default_rng(0).normal(0.5, 0.1, (300, 500))
    for is_gradual in (False, True):
        assert sum(curve is None for curve in fit_curves(noise, is_gradual)) >= 490


def test_each_kind_has_its_line_and_each_mode_its_colour(ax):
    changes = {300: ("step", 0, 1), 600: ("gradual", 1, 0), 900: ("spread", 0, 2)}
    events = [
        change_at(at, kind=kind, mode=(*modes, False)) for at, (kind, *modes) in changes.items()
    ]
    streamcp.plot.changes(stepped(), events, ax=ax)
    labels = ["step", "gradual start", "spread"]
    assert [span(ax, label)[0] for label in labels] == list(changes)
    assert len({str(drawn(ax, label).get_linestyle()) for label in labels}) == 3
    first, second, again, third = map(tuple, drawn(ax, "_modes").get_facecolor())
    assert first == again and len({first, second, third}) == 3
    assert [text.get_text() for text in ax.texts] == ["mode", "0", "1", "0", "2"]


def test_a_data_frame_gives_names_and_dates(ax):
    start = datetime(2026, 1, 5, tzinfo=UTC)
    index = pd.date_range(start, periods=1200, freq="s")
    frame = pd.DataFrame(stepped(), index=index, columns=["a", "$b^$", "c\x1b"])
    streamcp.plot.changes(frame, [change_at(603, rate=1, start=start.timestamp())], ax=ax)
    ax.figure.draw_without_rendering()  # As mathematics, "$b^$" would raise here.
    assert lane_labels(ax) == ["a", "$b^$", r"c\x1b"]
    assert dates.num2date(span(ax, "step")[0]) == index[603]


@pytest.mark.parametrize(("row", "wild_time"), [(700, 0.0), (-1, 4e9), (5, np.nan)])
def test_a_broken_clock_falls_back_on_sample_numbers(ax, row, wild_time):
    times = np.arange(1200) / 50
    times[row] = wild_time
    streamcp.plot.changes(stepped(), [change_at(603, rate=50)], times, ax=ax)
    assert (ax.get_xlabel(), span(ax, "step")) == ("sample", (603, 603))


def test_of_561_channels_those_that_moved_are_shown(ax):
    values = stepped(width=561, moved=[17, 400, 560])
    streamcp.plot.changes(values, [change_at(603, channels={"400": (0, 3)})], ax=ax)
    assert len(lane_labels(ax)) == 5 and {"17", "400", "560"} <= set(lane_labels(ax))
    (heat,) = [artist.get_array() for artist in ax.collections if isinstance(artist, QuadMesh)]
    contrast = heat[:, 210:].mean(axis=1) - heat[:, :190].mean(axis=1)
    assert contrast[:3].min() > 0.5 > 0.2 > np.abs(contrast[3:]).max()


def test_a_window_feature_stands_for_its_channel(ax):
    values = stepped(width=30, moved=range(10))
    streamcp.plot.changes(values, [change_at(603, channels={"29:deviation": (1, 2)})], ax=ax)
    assert "29" in lane_labels(ax)


def test_hundreds_of_changes_do_not_cover_the_data(ax):
    streamcp.plot.changes(stepped(), [change_at(index) for index in range(5, 1200, 5)], ax=ax)
    lowest_end = max(line[:, 1].max() for line in drawn(ax, "step").get_segments())
    assert lowest_end <= ax.lines[0].get_ydata().min() + 1e-9


@pytest.mark.parametrize(("name", "kinds"), [(60, ["step"]), (22, ["step", "gradual", "spread"])])
def test_a_long_title_keeps_clear_of_the_legend(name, kinds):
    outline = Outline(1, ("W" * 40,))
    outline.add(stepped(width=1, moved=[0]), None)
    ax = Figure(figsize=(11, 3), layout="constrained").subplots()
    events = [change_at(603, kind=kind) for kind in kinds]
    draw(compose(outline, events, "W" * name), ax).figure.draw_without_rendering()
    (title,) = ax.findobj(
        lambda text: isinstance(text, Text) and "1,200 samples" in text.get_text()
    )
    assert not title.get_window_extent().overlaps(ax.get_legend().get_window_extent())


def test_a_million_samples_become_few_points_and_a_spike_neither_hides_nor_flattens(ax):
    values = stepped(1_000_000, width=1, moved=[0], at=600_000)[:, 0]
    values[123_456] = 1e4
    streamcp.plot.changes(values, [change_at(600_000)], ax=ax)
    points = ax.collections[0].get_paths()[0].vertices
    assert len(points) < 5000
    assert abs(points[points[:, 1].argmin(), 0] - 123_456) < 1000
    before, after = drawn(ax, "fitted mean").get_segments()
    assert before[0, 1] - after[0, 1] > 0.1


@without_warnings
@pytest.mark.parametrize("width", [2, 20])
@pytest.mark.parametrize(
    ("rows", "value"), [(0, 0), (1, 1), (3, 1), (50, np.nan), (50, np.inf), (50, 1e308)]
)
def test_next_to_nothing_is_still_a_picture(ax, rows, value, width):
    streamcp.plot.changes(np.full((rows, width), value), [], np.arange(rows), ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_title(loc="left").startswith(f"no change in {rows} sample")


def test_without_matplotlib_the_error_names_the_extra():
    script = "import sys, streamcp; sys.modules['matplotlib'] = None; streamcp.plot.changes([], [])"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "`plot` extra" in result.stderr.splitlines()[-1]
