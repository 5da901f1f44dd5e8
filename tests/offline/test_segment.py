"""`segment` as users call it."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import recordings as labelled
from streamcp import ChangePoint, SettingsError, detect, segment
from streamcp.segment_settings import ESTIMATORS

TRUTH = [200, 400, 600]


def steps(jump=2.0, seed=0, channels=10):
    """Channels 1 and 2 rise by `jump` at 200, fall back at 400 and rise again at 600."""
    samples = np.random.default_rng(seed).normal(size=(800, channels))
    samples[:, 1:3] += jump * (np.arange(800) // 200 % 2)[:, None]
    return samples


def indices(events):
    return [event.index for event in events]


def margins(events):
    return np.array([event.interval.margin for event in events])


@pytest.mark.parametrize("preliminary", [*ESTIMATORS, (180, 415, 600), "180,415,600"], ids=str)
def test_every_first_step_ends_at_the_true_changes_and_repeats_itself(preliminary):
    samples = steps()
    events = segment(samples, preliminary)
    assert indices(events) == pytest.approx(TRUTH, abs=2)
    assert segment(samples, preliminary) == events
    assert np.array_equal(samples, steps())


@pytest.mark.parametrize("preliminary", [*ESTIMATORS, [], [300, 500]], ids=str)
def test_no_change_is_an_ordinary_answer(preliminary):
    assert segment(steps(jump=0), preliminary) == []


def test_wild_intervals_find_a_short_stretch_that_plain_inspect_misses():
    found = {"inspect": 0, "wild-inspect": 0}
    for seed in range(10):
        samples = steps(jump=0, seed=seed)
        samples[380:420, :2] += 1.1
        for name in found:
            found[name] += any(abs(index - 400) <= 30 for index in indices(segment(samples, name)))
    assert found["wild-inspect"] >= found["inspect"] + 3


def test_ruptures_answer_is_taken_as_it_is():
    ruptures = pytest.importorskip("ruptures")
    ends = ruptures.Binseg(jump=35).fit_predict(steps(), n_bkps=3)
    assert ends[-1] == 800
    assert indices(segment(steps(), ends)) == pytest.approx(TRUTH, abs=2) != ends[:-1]


def test_own_indices_may_be_unsorted_repeated_or_too_close():
    given = np.array([600, 200, 200, 210, 400])
    assert segment(steps(), given) == segment(steps(), TRUTH)


def test_the_event_tells_the_time_and_the_channels_in_the_inputs_units():
    frame = pd.DataFrame(steps(jump=4) * 10 + 500, columns=list("abcdefghij"))
    frame["c"] *= -0.001
    frame.index = pd.date_range("2026-01-01", periods=800, freq="500ms")
    event = segment(frame, stream="pump")[0]
    assert (event.stream, event.index, event.time) == ("pump", 200, frame.index[200].timestamp())
    assert event.interval.low_time == frame.index[event.interval.low].timestamp()
    assert event.confirmed_index is event.confirmed_time is None
    assert event.id == detect(frame, stream="pump")[0].id
    assert event.jump_size == pytest.approx(4 * 2**0.5, rel=0.1)
    assert {channel.name for channel in event.channels} == {"b", "c"}
    for channel in event.channels:
        means = frame[channel.name].iloc[:200].mean(), frame[channel.name].iloc[200:400].mean()
        assert (channel.before, channel.after) == pytest.approx(means, rel=1e-3)


def test_repeated_and_swapped_samples_give_the_clean_events():
    samples, times = steps(), np.arange(800) / 50
    order = np.insert(np.arange(800), [50, 300], [49, 297])
    order[[200, 202]] = order[[202, 200]]
    assert segment(samples[order], times=times[order]) == segment(samples, times=times)


@pytest.mark.parametrize(("jump", "method"), [(0.55, "vanishing"), (2, "non-vanishing")])
def test_auto_chooses_by_the_size_of_the_jump(jump, method):
    events = segment(steps(jump), TRUTH)
    assert events == segment(steps(jump), TRUTH, regime=method)
    assert {event.interval.method for event in events} == {method}


@pytest.mark.parametrize(("confidence", "quantile"), [(0.9, 7.687), (0.99, 19.767)])
def test_a_vanishing_margin_follows_from_the_events_own_figures(confidence, quantile):
    for event in segment(steps(1), confidence=confidence, regime="vanishing"):
        margin = quantile * event.variance / event.jump_size**2
        assert event.interval.margin == pytest.approx(margin, rel=1e-3)
        assert (
            event.index - event.interval.low == event.interval.high - event.index == round(margin)
        )


def test_simultaneous_intervals_share_the_risk_among_those_chosen():
    def run(**options):
        return margins(segment(steps(1), regime="vanishing", **options))

    assert run(simultaneous=True) == pytest.approx(run(confidence=0.95 ** (1 / 3)))
    pair, alone = run(confidence=0.95**0.5), run()
    assert run(simultaneous=[0, -1]) == pytest.approx([pair[0], alone[1], pair[2]])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regime": "likelihood-ratio"},
        {"regime": "non-vanishing", "increments": "laplace"},
        {"simultaneous": True, "confidence": 0.8},
    ],
    ids=str,
)
def test_intervals_cover(options):
    found = [segment(steps(1.2, seed, channels=4), **options) for seed in range(80)]
    ends = np.array([[(e.interval.low, e.interval.high) for e in x] for x in found if len(x) == 3])
    covered = (ends[..., 0] <= TRUTH) & (ends[..., 1] >= TRUTH)
    covered = covered.all(axis=1) if "simultaneous" in options else covered
    wanted = options.get("confidence", 0.95)
    assert len(ends) >= 78
    assert wanted - 2.5 * (wanted * (1 - wanted) / covered.size) ** 0.5 <= covered.mean() < 0.995


def test_changes_too_close_become_one_whose_interval_spans_them():
    samples = steps(jump=0)
    samples[300:, :2] += 6
    samples[308:, 2:4] += 6
    (event,) = segment(samples)
    assert event.interval.low <= 300 < 308 <= event.interval.high
    assert indices(segment(samples, min_separation=5)) == [300, 308]


def test_the_detectors_settings_apply():
    samples = steps(1)
    samples[400:, 5] += 8
    assert indices(segment(samples, min_effect=4)) == [400]
    assert indices(segment(samples, noise_floor=6)) == [400]
    assert len(segment(steps(0.65), false_alarm_every=1e15)) < len(segment(steps(0.65))) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preliminary": "kjfs"}, "unknown estimator 'kjfs' .did you mean 'kfjs'"),
        ({"preliminary": 200}, "preliminary: got int; expected"),
        ({"preliminary": [0.25]}, "preliminary: got 0.25 in the list"),
        ({"preliminary": [False, True]}, "preliminary: got False in the list"),
        ({"preliminary": [900]}, "got the index 900; expected 0 to 800"),
        ({"regime": "small"}, "regime: input should be 'auto'"),
        ({"increments": "t"}, "increments: input should be"),
        ({"confidence": 1.5}, "confidence: input should be less"),
        ({"min_separation": 0}, "min_separation: input should be greater"),
        ({"simultaneous": [400]}, "got the position 400; expected 0 to 2"),
        ({"simultaneous": "yes"}, "expected True, False or positions"),
        ({"presett": "activity"}, "did you mean 'preset'"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(SettingsError, match=message):
        segment(steps(), **options)


@pytest.mark.parametrize("preliminary", ["seeded", "kfjs", [30]], ids=str)
def test_no_matrix_of_all_pairs_of_channels_is_formed(preliminary):
    samples, peaks = np.random.default_rng(0).normal(size=(60, 8000)), []
    samples[30:, :50] += 3
    segment(samples[:, :100], preliminary)
    for width in (2000, 8000):
        tracemalloc.start()
        events = segment(samples[:, :width], preliminary)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert indices(events) == [30]
    assert peaks[1] < min(4.4 * peaks[0], 4 * 8000**2)  # Linear, and less than one such of float32.


@pytest.mark.parametrize(("folder", "every"), [("hapt", 4), ("motionsense", 2)])
def test_the_activity_preset_segments_raw_recordings(folder, every, recordings):
    runs = [
        (recording, segment(recording.samples, times=recording.times, preset="activity"))
        for recording in labelled.load(recordings / folder)[::every]
    ]
    figures = labelled.score(runs)
    assert figures["f1"] >= 0.8
    assert figures["coverage"] >= 0.9
    recording, (event, *_) = runs[0]
    assert event.time == recording.times[event.index]


@settings(max_examples=150)
@given(
    rows=st.sampled_from([4, 10, 13, 40, 120]),
    patches=st.lists(
        st.tuples(
            st.integers(0, 120),
            st.integers(1, 60),
            st.integers(1, 3),
            st.sampled_from([4.0, -30.0, 1e9, 1e299, np.nan, np.inf]),
        ),
        max_size=5,
    ),
    noise=st.sampled_from([0, 1e-300, 1]),
    preliminary=st.sampled_from([*ESTIMATORS, [1, 3]]),
    regime=st.sampled_from(["auto", "vanishing", "non-vanishing", "likelihood-ratio"]),
    min_separation=st.sampled_from([1, 10, 50]),
)
def test_any_values_give_sound_events_and_no_warning(rows, patches, noise, **options):
    samples = noise * np.random.default_rng(rows).normal(size=(rows, 3))
    for start, length, channels, shift in patches:
        samples[start : start + length, :channels] += shift
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        events = segment(samples, **options)
    assert np.all(np.diff(indices(events)) > 0)
    for event in events:
        assert 0 < event.interval.low <= event.index <= event.interval.high < rows
        assert ChangePoint.model_validate_json(event.model_dump_json()) == event
