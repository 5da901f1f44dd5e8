import numpy as np
import pytest

from streamcp.inference.walk import empirical_walk_quantile, walk_quantile
from streamcp.inference.yao import yao_quantile, yao_tail

# Kaul and Michailidis's application: jump size, variance, and the two margins that they print.
APPLICATION = [
    (10.63, 21.36, 2.09, 2),
    (15.66, 34.20, 1.54, 1),
    (38.23, 34.34, 0.26, 0),
    (4.07, 3.31, 2.20, 2),
    (10.22, 2.02, 0.21, 0),
]


def simulated_errors(ratio, draw_before, draw_after, steps=120, paths=40_000):
    left = np.cumsum(draw_before((paths, steps)) - ratio / 2, axis=1)
    right = np.cumsum(-draw_after((paths, steps)) - ratio / 2, axis=1)
    walk = np.hstack([left[:, ::-1], np.zeros((paths, 1)), right])
    return np.abs(walk.argmax(axis=1) - steps)


def assert_least_margin(margin, errors, confidence):
    slack = 4 * np.sqrt(confidence * (1 - confidence) / len(errors))
    assert np.mean(errors <= margin) >= confidence - slack
    assert np.mean(errors <= margin - 1) < confidence + slack


@pytest.mark.parametrize(("confidence", "quantile"), [(0.9, 7.687), (0.95, 11.033), (0.99, 19.767)])
def test_yao_quantiles_match_the_published_ones(confidence, quantile):
    assert yao_quantile(confidence) == pytest.approx(quantile, abs=1e-3)


def test_yao_tail_falls_from_one_to_zero():
    tails = [yao_tail(x) for x in np.linspace(0, 200, 400)]
    assert tails[0] == pytest.approx(1)
    assert np.all(np.diff(tails) < 0)
    assert yao_tail(1e6) == 0


@pytest.mark.parametrize(("jump_size", "variance", "vanishing", "non_vanishing"), APPLICATION)
def test_the_applications_ten_margins(jump_size, variance, vanishing, non_vanishing):
    assert yao_quantile(0.95) * variance / jump_size**2 == pytest.approx(vanishing, abs=0.006)
    assert walk_quantile(jump_size / variance**0.5, 0.95) == non_vanishing


@pytest.mark.parametrize("law", ["gaussian", "laplace"])
@pytest.mark.parametrize("ratio", [0.8, 2.0, 4.0])
def test_walk_quantile_agrees_with_simulation(law, ratio):
    rng = np.random.default_rng(1)
    draw = rng.standard_normal if law == "gaussian" else lambda n: rng.laplace(0, 0.5**0.5, n)
    errors = simulated_errors(ratio, draw, draw)
    for confidence in (0.5, 0.8, 0.95, 0.99):
        assert_least_margin(walk_quantile(ratio, confidence, law), errors, confidence)


def test_walk_meets_yao_where_jumps_are_small():
    assert walk_quantile(0.5, 0.95) == pytest.approx(walk_quantile(0.4999, 0.95), abs=1)
    assert walk_quantile(np.inf, 0.9999) == 0


def test_empirical_walk_follows_skewed_and_unequal_noise():
    rng = np.random.default_rng(2)
    before, after = rng.exponential(size=500), rng.normal(0, 0.3, 300)
    before, after = before - before.mean(), after - after.mean()
    errors = simulated_errors(1.0, lambda n: rng.choice(before, n), lambda n: rng.choice(after, n))
    for confidence in (0.8, 0.95, 0.99):
        margin = empirical_walk_quantile(1 / before.std(), before, after, confidence)
        assert_least_margin(margin, errors, confidence)


def test_no_noise_leaves_no_doubt():
    assert empirical_walk_quantile(1.0, np.zeros(5), np.zeros(5), 0.99) == 0
