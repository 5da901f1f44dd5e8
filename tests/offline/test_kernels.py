"""Each compiled loop against a plain numpy statement of it."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from streamcp.offline.contrasts import surrounding_variance
from streamcp.offline.held_out import held_out_rows
from streamcp.offline.score import strength
from streamcp.offline.seeded import best_splits, seeded_intervals
from streamcp.offline.spikes import clip_spikes

from streamcp.inference.refit import least_squares_split
from streamcp.offline.moments import residual_sums, segment_means
from streamcp.offline.scaling import clipped_spreads, scale_channels
from streamcp.offline.sums import Sums
from streamcp.offline.wang_samworth import locate_change

EDGES = np.array([0, 70, 90, 200])
BARS = np.array([[7.0, 1.0, 0.5, 0.0], [30.0, 20.0, 15.0, 25.0]])


@pytest.fixture(params=[0, 0.1], ids=["whole", "gappy"])
def values(request):
    rng = np.random.default_rng(0)
    values = rng.laplace(size=(200, 7)) + np.outer(np.arange(200) >= 70, [3, -2, 0, 0, 0, 0, 0])
    return np.where(rng.random(values.shape) < request.param, np.nan, values)


def present(channel):
    return channel[~np.isnan(channel)]


def soft(values, penalty):
    return np.sign(values) * np.maximum(np.abs(values) - penalty, 0)


def cusum(values, split):
    before, after = (np.isfinite(side).sum(axis=0) for side in np.split(values, [split]))
    left, right = (np.nansum(side, axis=0) for side in np.split(values, [split]))
    gap = right / np.maximum(after, 1) - left / np.maximum(before, 1)
    return gap * np.sqrt(before * after / (before + after))


def plain_strength(scores):
    squares = scores**2
    totals = [*(np.maximum(squares - cut, 0).sum() for cut in (0, 4, 9)), squares.max()]
    return max(0, *(totals - BARS[0]) / BARS[1])


def test_least_squares_split_leaves_a_sample_on_each_side():
    rng = np.random.default_rng(0)
    for excess in (rng.normal(size=30), np.ones(30), -np.ones(30)):
        loss = np.empty(31)
        assert least_squares_split(excess, loss) == 1 + np.cumsum(excess)[:-1].argmin()
        assert_allclose(loss[1:], np.cumsum(excess))


def test_clipped_spreads(values):
    steps = [np.minimum(np.abs(np.diff(present(channel))), 4 * 0.5) for channel in values.T]
    expected = [np.sqrt(np.mean(step**2)) for step in steps]
    assert_allclose(clipped_spreads(values, np.full(7, 0.5)), expected)


def test_scaling_finds_the_noise_and_can_be_undone(values):
    samples = np.column_stack([np.ones(200), values * np.geomspace(1e-6, 1e6, 7) + 5])
    samples[100, 1] = 1e200
    scaled = scale_channels(samples)
    assert scaled.columns.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert_allclose(scaled.scales, 2**0.5 * np.geomspace(1e-6, 1e6, 7), rtol=0.25)
    assert_allclose(scaled.in_input_units(np.arange(7), scaled.values)[:100], samples[:100, 1:])


def test_clip_spikes(values):
    values[[0, 50, 51, 199], [3, 4, 4, 5]] = 40
    expected = values.copy()
    for channel in expected.T:
        seen = present(channel)
        for t in range(len(seen)):
            window = seen[np.clip(t - 4, 0, len(seen) - 9) :][:9]
            centre = np.median(window)
            reach = 4 * max(1.4826 * np.median(np.abs(window - centre)), 1)
            seen[t] = np.clip(seen[t], centre - reach, centre + reach)
        channel[~np.isnan(channel)] = seen
    clip_spikes(values)
    assert_allclose(values, expected)
    assert np.nanmax(values) < 15


def test_means_and_residual_sums(values):
    counts, means = segment_means(values, EDGES)
    scatter, roughness, squares, products = residual_sums(values, EDGES, means, 2)
    for k, (start, end) in enumerate(pairwise(EDGES)):
        rows = values[start:end]
        residuals = np.nan_to_num(rows - np.nanmean(rows, axis=0))
        assert_allclose(counts[k], np.isfinite(rows).sum(axis=0))
        assert_allclose(means[k], np.nanmean(rows, axis=0))
        assert_allclose(scatter[k], np.sum(residuals**2, axis=0))
        assert_allclose(roughness[k], [np.sum(np.diff(present(x)) ** 2) for x in rows.T])
        for level, size in enumerate((4, 16)):
            blocks = residuals[: len(rows) // size * size].reshape(-1, size, 7).sum(axis=1)
            assert_allclose(squares[level, k], np.sum(blocks**2, axis=0))
            assert_allclose(products[level, k], np.sum(blocks[1:] * blocks[:-1], axis=0))


def test_surrounding_variance(values):
    steps = np.vstack([np.diff(values[a:b], axis=0) for a, b in pairwise([56, 70, 90, 104])])
    expected = [np.zeros(7), np.nanmean(steps**2, axis=0) / 2, np.zeros(7)]
    assert_allclose(surrounding_variance(values, EDGES), expected)


def test_strength():
    for scores in np.random.default_rng(0).standard_t(2, size=(50, 37)):
        assert strength(scores, BARS) == pytest.approx(plain_strength(scores))


def test_best_splits(values):
    searches = np.array([[0, 200, 5, 195, 1], [30, 120, 40, 110, 7], [100, 150, 105, 145, 3]])
    scores, splits = best_splits(*Sums.of(values), BARS, searches)
    for k, (start, end, first, last, stride) in enumerate(searches):
        tried = range(first, last + 1, stride)
        found = [plain_strength(cusum(values[start:end], split - start)) for split in tried]
        assert (scores[k], splits[k]) == (pytest.approx(max(found)), tried[np.argmax(found)])


@pytest.mark.parametrize("rows", [10, 77, 1000])
def test_seeded_intervals_are_few_and_hold_every_change_well_inside(rows):
    starts, ends = seeded_intervals(rows, 5)
    assert (starts.min(), ends.max()) == (0, rows)
    assert len(starts) < rows
    for change in range(20, rows - 20, 7):
        for room in {20, min(change, rows - change)}:
            inside = (starts >= change - room) & (ends <= change + room)
            assert np.minimum(change - starts, ends - change)[inside].max() >= room / 4


def test_held_out_rows(values):
    used, penalties, weights = np.array([0, 1, 4]), np.array([0.3, 0.2, 0.1]), np.array([1, 2, 3.0])
    shares, rows = np.array([0.5, 0.3, 0.2]), values[:, used]
    expected = []
    for t in range(200):
        others = np.where(np.arange(200)[:, None] == t, np.nan, rows)
        left, right = np.nanmean(others[:70], axis=0), np.nanmean(others[70:], axis=0)
        step = weights * soft(right - left, penalties)
        expected.append(np.nansum(step * (rows[t] - (left + right) / 2)))
    counts, means = segment_means(np.ascontiguousarray(rows), np.array([0, 70, 200]))
    facts = np.array([penalties, weights, shares])
    excess, presence = held_out_rows(values, 70, used, means, counts, facts)
    assert_allclose(excess, expected)
    assert_allclose(presence, np.isfinite(rows) @ shares)


def test_inspect_projects_on_the_leading_singular_vector(values):
    cusums = np.array([cusum(values[20:180], split) for split in range(1, 160)])
    projected = np.abs(cusums @ np.linalg.svd(soft(cusums, 1.3))[2][0])
    score, change = locate_change(Sums.of(values), 20, 180, 1.3)
    assert (score, change) == (pytest.approx(projected.max(), rel=1e-4), 21 + projected.argmax())
