import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import streamcp

CHANGES = [30, 60, 90]


def phone(rate, seed=0):
    """Two minutes of standing, walking, running and lying, with jittered times."""
    rng = np.random.default_rng(seed)
    times = (np.arange(120 * rate) + rng.uniform(-0.3, 0.3, 120 * rate)) / rate
    bout = np.searchsorted(CHANGES, times)
    pace, force = np.array([[0, 1.8, 2.9, 0], [0, 0.3, 1, 0]])[:, bout, None]
    values = force * np.sin(2 * np.pi * pace * times[:, None] + np.arange(6))
    values[np.arange(len(times)), np.where(bout == 3, 0, 2)] += 1
    return values + rng.normal(0, 0.02, values.shape), times


@pytest.mark.parametrize("rate", [20, 50, 70, 100, 500])
@pytest.mark.parametrize(("gravity", "width"), [(1, 6), (9.81, 6), (9.81, 3), (1000, 3)])
def test_activity_finds_the_same_changes_at_any_rate_and_in_any_unit(rate, gravity, width):
    values, times = phone(rate)
    values[:, :3] *= gravity
    events = streamcp.detect(values[:, :width], times + 1.7e9, preset="activity")
    assert len(events) == len(CHANGES)
    for event, change in zip(events, CHANGES, strict=True):
        assert event.interval.low_time <= change + 1.7e9 <= event.interval.high_time
        assert event.interval.low <= change * rate <= event.interval.high
        assert event.confirmed_time - event.time < 6.5
    posture = next(channel for channel in events[-1].channels if channel.name == "0")
    assert posture.after == pytest.approx(gravity, rel=0.2)


def test_windows_follow_a_change_of_rate():
    (slow, slow_times), (fast, fast_times) = phone(25), phone(200)
    values = np.concatenate([slow[slow_times < 5], fast[fast_times >= 5]])
    times = np.concatenate([slow_times[slow_times < 5], fast_times[fast_times >= 5]])
    events = streamcp.detect(values, times, preset="activity")
    assert [event.time for event in events] == pytest.approx(CHANGES, abs=1)


def test_times_in_milliseconds_get_a_warning_that_names_the_cure():
    values, times = phone(50)
    with pytest.warns(UserWarning, match="times in seconds, or set sample_rate"):
        streamcp.detect(values, 1000 * times, preset="activity")
    events = streamcp.detect(values, 1000 * times, preset="activity", sample_rate=50)
    assert [event.index / 50 for event in events] == pytest.approx(CHANGES, abs=1)


@pytest.mark.parametrize(("rate", "width"), [(20, 6), (500, 6), (50, 3)])
def test_real_phones_resampled_or_without_a_gyroscope(recordings, rate, width):
    folder, hits, errors = recordings / "motionsense", 0, 0
    for name, labels in list(json.loads((folder / "truth.json").read_text())["recordings"].items())[
        ::2
    ]:
        values = pd.read_csv(folder / name).to_numpy()[:, 1 : 1 + width]
        values = signal.resample_poly(values, rate, 50, padtype="edge")
        events = streamcp.detect(values, np.arange(len(values)) / rate, preset="activity")
        found = np.array([event.time for event in events])
        near = sum(np.abs(found - low / 50).min() <= 2 for low, _ in labels["changes"])
        hits, errors = hits + near, errors + len(found) + len(labels["changes"]) - 2 * near
    assert 2 * hits / (2 * hits + errors) >= 0.88
