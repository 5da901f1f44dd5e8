"""The steps of a close look against plain numpy and scipy. Called from Python, they run as such."""

import itertools

import numpy as np
import pytest
from scipy import signal, special, stats
from streamcp.online.sliding import cliffs, contrast, dependence, direction, evidence, spikes


def noise(rows, correlation=0.0, seed=0):
    draws = np.random.default_rng(seed).normal(size=(rows + 100, 8))
    return signal.lfilter([1], [1, -correlation], draws, axis=0)[100:].astype(np.float32)


def compare(series, split, floor=0.0, most_correlation=0.0):
    history, recent = np.zeros((2, dependence.SUMMARY_SIZE, 8))
    table = np.empty((contrast.CONTRAST_SIZE, 8))
    with np.errstate(all="ignore"):
        contrast.compare_sides(
            series, split, len(series), history, 0, floor, most_correlation, recent, table
        )
    return table


def test_spikes_are_clipped_to_the_range_of_their_neighbours():
    samples = noise(200).astype(float)
    samples[::17] += 30
    samples[100:] += 100
    samples[5::23, ::2] = np.nan
    for row in range(2, 198):
        around = samples[[row - 2, row - 1, row + 1, row + 2]]
        high, low = np.nanmax(around, axis=0), np.nanmin(around, axis=0)
        reach = np.maximum(high - low, 3)
        expected = np.clip(samples[row], low - reach, high + reach)
        np.testing.assert_allclose(spikes.clip_spike(samples, row, 0, np.full(8, 3.0)), expected)


def test_roughness_is_half_the_mean_squared_difference():
    samples = noise(12).astype(float)
    found = spikes.follow_roughness(samples, 8, 0, np.zeros(8), 0)
    np.testing.assert_allclose(found, (np.diff(samples[2:11], axis=0) ** 2).mean(axis=0) / 2)


def test_summary_skips_missing_values():
    series = noise(100)
    series[::7, 3] = np.nan
    count, mean, squares = dependence.summarise(series, 10, 90, np.zeros((8, 8)))
    stretch = series[10:90].astype(float)
    np.testing.assert_array_equal(count, np.isfinite(stretch).sum(axis=0))
    np.testing.assert_allclose(mean, np.nanmean(stretch, axis=0))
    np.testing.assert_allclose(squares, count * np.nanvar(stretch, axis=0))


@pytest.mark.parametrize(
    ("correlation", "white", "expected"), [(0, 0, 1), (0.5, 0, 3), (0.9, 0, 19), (0.9, 2.3, 10)]
)
def test_inflation_is_the_long_run_variance_over_the_plain_one(correlation, white, expected):
    series = noise(4000, correlation) + white * noise(4000, seed=1)
    ratios = compare(series, 2000, most_correlation=0.999)[contrast.INFLATION]
    assert ratios.mean() == pytest.approx(expected, rel=0.15)


def test_score_is_students_test_where_the_sides_are_alike():
    series = noise(400)
    series[200:] = series[199::-1] + np.linspace(0.05, 0.5, 8, dtype=np.float32)
    chance = stats.ttest_ind(series[:200].astype(float), series[200:].astype(float)).pvalue
    expected = stats.chi2.isf(chance, 1)
    np.testing.assert_allclose(compare(series, 200)[contrast.SCORE], expected, rtol=0.01)


def test_a_noisy_short_side_is_judged_by_its_own_noise():
    series = noise(1020)
    series[1000:] *= 10
    welch = series[:1000].var(axis=0, ddof=1) / 1000 + series[1000:].var(axis=0, ddof=1) / 20
    np.testing.assert_allclose(compare(series, 1000)[contrast.ERROR], welch, rtol=0.01)


@pytest.mark.parametrize("level", range(evidence.LEVELS))
def test_surprise_is_chernoffs_bound_over_all_subsets_of_that_size(level):
    table = np.zeros((contrast.CONTRAST_SIZE, 16))
    table[contrast.SCORE, :13] = scores = np.linspace(0.5, 40, 13)
    kept = scores[scores > evidence.CUTS[level]]
    tilts = np.linspace(0, 0.4999, 100_000)
    bound = (tilts * kept.sum() + len(kept) / 2 * np.log(1 - 2 * tilts)).max()
    subsets = np.log(special.comb(13, len(kept))) if level else 0
    found = evidence.surprise(table, level, evidence.log_subset_counts(13), 0.0)
    assert found == pytest.approx(bound - subsets, rel=1e-6)
    assert found <= -stats.chi2.logsf(kept.sum(), len(kept))
    assert evidence.surprise(table, level, evidence.log_subset_counts(13), found - 1e-9) == found


@pytest.mark.parametrize(("moved", "size", "penalties"), [(3, 7, (2, 3)), (400, 1.2, (0,))])
def test_penalty_is_high_for_a_sparse_jump_and_none_for_a_dense_one(moved, size, penalties):
    table, means = np.zeros((contrast.CONTRAST_SIZE, 400)), size * (np.arange(400) < moved)
    table[contrast.SCORE] = np.random.default_rng(0).normal(means) ** 2
    assert direction.choose_penalty(table) in penalties


def test_projection_weighs_channels_by_their_soft_thresholded_jump():
    rows = noise(120)
    rows[70:] += np.linspace(-1.5, 1.5, 8, dtype=np.float32)
    rows[::11, 0] = np.nan
    table, series = compare(rows, 70), np.empty((120, 8), np.float32)
    direction.project(
        rows[None], 0, 120, table, np.zeros((8, 8)), 4.0, 2.0, series, np.empty((8, 8))
    )
    before, after = np.nanmean(rows[:70], axis=0), np.nanmean(rows[70:], axis=0)
    kept = np.sign(after - before) * np.maximum(np.sqrt(table[contrast.SCORE]) - 2, 0)
    expected = np.nan_to_num(rows - (before + after) / 2) @ (kept / np.sqrt(table[contrast.ERROR]))
    assert 0 < np.count_nonzero(kept) < 8
    np.testing.assert_allclose(series, np.tile(expected[:, None], 8), atol=1e-3)


def test_a_cliff_is_sudden_and_lasts():
    drift, rows = noise(100, 0.95)[:, 0], np.arange(100)
    shapes = {
        "step": rows >= 50,
        "step over two rows": np.clip((rows - 49) / 2, 0, 1),
        "ramp": np.clip((rows - 40) / 20, 0, 1),
        "jolt that fades": (rows >= 50) * 0.9 ** np.abs(rows - 50),
        "burst": (rows >= 50) & (rows < 56),
    }
    for (name, shape), sign in itertools.product(shapes.items(), (1, -1)):
        split, surprise = cliffs.steepest_cliff(drift + sign * 60 * shape, 48, 56, 16, 0.5, 0.0)
        assert (surprise > np.log(100_000)) == name.startswith("step"), name
        assert not surprise or split in (50, 51)
