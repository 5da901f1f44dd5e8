"""The refit on samples."""

import numpy as np
import pytest

import streamcp
from streamcp.features.autoregression import cost, stretches_of

each_way = pytest.mark.parametrize("find", [streamcp.detect, streamcp.segment])


def sitting_up(seed, seconds):
    """A phone at 50 Hz that tips over from sample 1013 on, and is shaken while it does."""
    rng = np.random.default_rng(seed)
    done = np.clip((np.arange(2000) - 1012) / max(50 * seconds, 1), 0, 1)
    down = np.column_stack([np.sin(1.4 * done), 0 * done, np.cos(1.4 * done)])
    return rng.normal(down, 0.02 + 0.15 * ((done > 0) & (done < 1))[:, None])


@each_way
@pytest.mark.parametrize("seed", range(3))
def test_a_sharp_change_has_a_narrow_interval_and_a_slow_one_a_wide_one(find, seed):
    (sharp,), (slow,) = (find(sitting_up(seed, s), preset="activity") for s in (0, 2))
    assert abs(sharp.index - 1013) <= 2
    assert 1000 <= sharp.interval.low <= 1013 <= sharp.interval.high <= 1025
    assert 1013 <= slow.index <= 1113
    assert 990 <= slow.interval.low <= 1030 and 1095 <= slow.interval.high <= 1135


@each_way
@pytest.mark.parametrize("seconds", [2.5, 3, 4])
def test_a_long_transition_is_not_taken_for_a_passing_shake(find, seconds):
    events = find(sitting_up(0, seconds), preset="activity")
    assert 1 <= len(events) <= 2 and events[-1].mode.after != 0


def test_costs_are_those_of_least_squares():
    series = np.random.default_rng(0).normal(size=(2, 200)).cumsum(axis=1) + 1000
    series[1, 70] = np.nan
    expected = []
    for points in series:
        rows = np.column_stack([np.ones(100), points[49:149], points[48:148], points[50:150]])
        rows = rows[np.isfinite(rows).all(axis=1)]
        (squares,) = np.linalg.lstsq(rows[:, :3], rows[:, 3])[1]
        expected.append(len(rows) * np.log(squares / (len(rows) - 3)))
    found = cost(stretches_of(series, 0.0), 50, 150)
    assert found == pytest.approx(np.mean(expected), abs=1e-3)
