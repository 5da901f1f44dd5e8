"""The default estimator beyond the paper's model."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import streams
from benchmarks.accuracy_simulated import least_coverage
from streamcp import segment


@pytest.mark.parametrize("name", streams.QUIET)
def test_noise_of_any_kind_is_seldom_a_change(name):
    kinds = [streams.Noise(channels, **streams.QUIET[name]) for channels in (1, 12, 50)]
    noises = [next(streams.quiet_chunks(kind, 400, seed)) for kind in kinds for seed in range(15)]
    assert np.mean([bool(segment(noise)) for noise in noises]) <= 0.05


def test_a_long_quiet_recording_stays_quiet():
    noises = np.random.default_rng(0).laplace(size=(4, 300_000))
    assert not any(map(segment, noises))


def test_slow_wander_under_white_noise_is_seldom_a_change():
    rng = np.random.default_rng(0)
    wander = lfilter([0.3], [1, -0.98], rng.normal(size=(20, 1000, 8)), axis=1)
    assert sum(bool(segment(x + rng.normal(size=x.shape))) for x in wander) <= 2


@pytest.mark.parametrize(
    "name", ["t5-12", "jolts-50", "noise-changes-1", "dense-apart-200", "half-jump-200", "ar0.5-50"]
)
def test_changes_are_found_and_covered(name):
    drawn = [streams.SCENARIOS[name].simulate(seed) for seed in range(4)]
    result = streams.score((stream, segment(stream.samples)) for stream in drawn)
    assert result.f1 >= 0.98
    assert result.coverage >= least_coverage(0.95, 100)
    assert result.half_width <= 1.5 * result.oracle_half_width


def test_own_indices_get_intervals_that_allow_for_dependent_noise():
    drawn = [streams.SCENARIOS["ar0.5-50"].simulate(seed) for seed in range(4)]
    result = streams.score((x, segment(x.samples, x.changes + 3)) for x in drawn)
    assert result.half_width == pytest.approx(result.oracle_half_width, rel=0.2)


@pytest.mark.parametrize(("length", "jump"), [(50, [1.5]), (20, [2, 2, 0, 0, 0])])
def test_one_weak_change_among_many_does_not_bring_down_the_rest(length, jump):
    teeth = np.outer(np.arange(20 * length) // length % 2, jump)
    noises = np.random.default_rng(0).normal(size=(20, *teeth.shape))
    assert np.mean([len(segment(teeth + noise)) for noise in noises]) >= 0.85 * 19


def test_many_weak_changes_are_found_in_noise_known_to_be_independent():
    teeth = np.outer(np.arange(1000) // 50 % 2, [1.1, 1.1, 0, 0])
    noises = np.random.default_rng(0).normal(size=(12, *teeth.shape))
    assert min(len(segment(teeth + noise, max_correlation=0)) for noise in noises) >= 13


def test_noise_that_channels_share_is_cancelled():
    rng, errors, margins = np.random.default_rng(0), [], []
    for _ in range(20):
        samples = rng.normal(size=(1000, 1)) + rng.normal(0, 0.1, (1000, 4))
        samples[500:, 0] += 1
        (event,) = segment(samples)
        errors.append(event.index - 500)
        margins.append(event.interval.margin)
    assert errors == [0] * 20
    assert np.mean(margins) <= 1  # Channel 0 alone would give 11.
