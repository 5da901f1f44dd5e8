"""The compiled statistics against tests/oracle.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from streamcp.baseline import predictor
from streamcp.inference import contrast, evidence, shapes, starts
from streamcp.inference.noise import describe_noise
from streamcp.inference.projection import choose_penalty
from streamcp.kernels.lanes import LANES
from tests import oracle

ROWS, SPLIT = 120, 70
WEIGHTS = {
    "still": np.zeros(9),
    "persistent": np.array([0.8, 0, 0, 0, 0, 0, 0, 0, 0]),
    "wandering": np.array([0, 0, 0, 1.0, 0, 0, 0, 0, 0]),
    "cycling": np.array([-0.3, 0.9, 1.1, -0.7, 0, 0, 0, 0, 0]),
}
SHAPES = [1.0, 12.0, -9.0]


def compare(series, weights, shape, is_moving=False):
    """Each figure of the contrast, for up to eight channels that share their weights."""
    rows = np.full((1, len(series), LANES), np.nan)
    rows[0, :, : series.shape[1]] = series
    models = np.zeros((1, predictor.MODEL_SIZE, LANES))
    models[0, : predictor.AVERAGES], models[0, predictor.SPACING] = weights[:, None], 1
    models[0, predictor.IS_MOVING] = is_moving
    trackers = np.zeros((1, predictor.TRACKER_SIZE, LANES))
    end = len(series)
    figures, _ = contrast.compare(rows, np.ones(end), models, trackers, end, SPLIT, shape, 4)
    return figures[:, 0, : series.shape[1]]


@pytest.mark.parametrize("is_moving", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", WEIGHTS)
def test_each_channels_jump_is_the_generalised_least_squares_one(name, shape, is_moving):
    series = np.random.default_rng(0).normal(size=(ROWS, 5)).cumsum(axis=0)
    errors = oracle.whitener(WEIGHTS[name], ROWS) @ series
    jumps = [oracle.fit_change(e, WEIGHTS[name], SPLIT, shape, is_moving)[0] for e in errors.T]
    assert_allclose(compare(series, WEIGHTS[name], shape, is_moving)[contrast.JUMP], jumps)


def test_missing_rows_are_left_out_of_the_jump():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((ROWS, 5)) < 0.2, np.nan, rng.normal(size=(ROWS, 5)))
    jumps = np.nanmean(series[SPLIT:], axis=0) - np.nanmean(series[:SPLIT], axis=0)
    assert_allclose(compare(series, WEIGHTS["still"], 1.0)[contrast.JUMP], jumps)


@pytest.mark.parametrize("name", WEIGHTS)
def test_without_a_change_the_score_is_chi_squared(name):
    colour = np.linalg.inv(oracle.whitener(WEIGHTS[name], ROWS))
    draws = np.random.default_rng(0).normal(size=(500, ROWS, LANES))
    scores = np.ravel([compare(colour @ x, WEIGHTS[name], 1.0)[contrast.SCORE] for x in draws])
    assert scores.mean() == pytest.approx(1, abs=0.12)
    assert 0.004 < np.mean(scores > 6.635) < 0.013  # The 1% point.


@pytest.mark.parametrize("with_slope", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", WEIGHTS)
def test_one_backward_pass_gives_the_fit_from_every_start(name, shape, with_slope):
    weights, presence = WEIGHTS[name], np.ones(ROWS)
    signature = oracle.whitener(weights, ROWS) @ oracle.move(shape, SPLIT, ROWS)
    errors = np.random.default_rng(0).normal(size=ROWS) + 4 * signature
    fits = [oracle.fit_change(errors, weights, at, shape, with_slope) for at in range(2, ROWS)]
    terms = shapes.prepare(errors, presence, weights, with_slope)
    size, fitted, _ = shapes.fit_shape(terms, presence, weights, shape, SPLIT)
    assert size == pytest.approx(fits[SPLIT - 2][0])
    assert_allclose(fitted, signature, atol=1e-9)
    steps, gradual, *_ = starts._gains(terms, presence, weights, 2, np.full((1, LANES), shape))
    assert_allclose(
        (steps if shape == shapes.STEP else gradual)[2:],
        [gain * (size > 0) for size, gain in fits],
        atol=1e-6,
    )


@pytest.mark.parametrize("shape", [12.0, -0.7 * 1.3**9])
@pytest.mark.parametrize("name", WEIGHTS)
def test_the_search_over_shapes_finds_a_noiseless_move(name, shape):
    weights, presence = WEIGHTS[name], np.ones(ROWS)
    errors = oracle.whitener(weights, ROWS) @ oracle.move(shape, SPLIT, ROWS)
    terms = shapes.prepare(errors, presence, weights, False)
    profile = starts.profile(terms, presence, weights, 10, is_gradual=True)
    assert (profile.gradual.argmax(), profile.shapes[SPLIT]) == (SPLIT, pytest.approx(shape))


@pytest.mark.parametrize("level", range(evidence.LEVELS))
def test_surprise_is_chernoffs_bound_over_all_subsets_of_that_size(level):
    squares = np.array([0.3, 1.0, 2.5, 5.0, 8.0, 12.0, 20.0, 41.0, 0.1, 3.0, 30.0])
    scores = np.append(squares, np.zeros(5)).reshape(2, LANES)
    found = evidence.surprises(scores, evidence.log_subset_counts(len(squares)))
    assert found[level] == pytest.approx(oracle.surprise(squares, evidence.CUTS[level]))


@pytest.mark.parametrize(("moved", "size", "penalties"), [(2, 8, {2, 3}), (400, 1.5, {0})])
def test_penalty_is_high_for_a_sparse_jump_and_none_for_a_dense_one(moved, size, penalties):
    scores = np.random.default_rng(0).normal(size=400) + size * (np.arange(400) < moved)
    assert choose_penalty(scores.reshape(-1, LANES) ** 2) in penalties


@pytest.mark.parametrize(("correlation", "expected"), [(0, 1), (0.5, 3), (0.8, 9)])
def test_inflation_is_the_long_run_variance_over_the_plain_one(correlation, expected):
    noise = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=20_000))
    *_, inflation = describe_noise(noise, np.ones(len(noise)), 10_000)
    assert inflation == pytest.approx(expected, rel=0.12)
