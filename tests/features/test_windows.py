import numpy as np
import pytest

import streamcp
from streamcp.features.recording import window_features
from streamcp.settings import DetectorSettings
from tests.features.phones import CHANGES, phone

pytestmark = pytest.mark.filterwarnings("ignore:.*is a guess")


def plain_features(windows, still):
    """The features of one sensor's (windows, axes, points), in the units of events."""
    centred, variance = windows - windows.mean(axis=2, keepdims=True), windows.var(axis=2)
    softened, other = variance + still**2, np.roll(centred, -1, axis=1)
    size = np.sqrt(softened * np.roll(softened, -1, axis=1))
    low = 2 * (np.abs(np.fft.rfft(centred) / 64) ** 2)[..., 1:3].sum(axis=2)

    def lead(lag):
        loop = centred[..., :-lag] * other[..., lag:] - centred[..., lag:] * other[..., :-lag]
        return loop.mean(axis=2) / 2 / size

    return {
        "": windows.mean(axis=2),
        "deviation": variance**0.5,
        "skew": (centred**3).mean(axis=2) / (variance**0.5 + 2 * still) ** 3,
        "low": (low + still**2) / softened,
        "roughness": (4 * (np.diff(centred) ** 2).mean(axis=2) + still**2) / softened,
        "share": softened / softened.sum(axis=1, keepdims=True),
        "correlation": (centred * other).mean(axis=2) / size,
        "lead": lead(3),
        "long-lead": lead(7),
        "magnitude": np.linalg.norm(windows, axis=1).std(axis=1, keepdims=True),
    }


def test_features_are_what_numpy_gives():
    values = np.random.default_rng(0).gamma(2, 0.1, (500, 6)) + np.array([0, 0, 0.7, 0, 0, 0])
    names = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
    found = window_features(values, None, names, DetectorSettings(preset="activity"))
    windows = np.lib.stride_tricks.sliding_window_view(values[64:], 64, axis=0)[::25]
    acc, gyro = np.split(windows, 2, axis=1)
    expected = {"acc": plain_features(acc, 0.1), "gyro": plain_features(gyro, 0.2)}
    bounce, down = np.linalg.norm(acc, axis=1, keepdims=True), acc.mean(axis=2)
    bounce = (bounce - bounce.mean(axis=2, keepdims=True)) / np.sqrt(
        bounce.var(axis=2, keepdims=True) + 0.1**2
    )
    expected["gyro"]["bounce"] = (gyro * bounce).mean(axis=2) / np.sqrt(gyro.var(axis=2) + 0.2**2)
    down /= np.linalg.norm(down, axis=1, keepdims=True)
    expected["gyro"]["turn"] = (gyro.mean(axis=2) * down).sum(axis=1, keepdims=True)

    assert len(found.layout.names) == 41
    for column, name in enumerate(found.layout.names):
        (sensor, axis), kind = name.partition(":")[0].split("_"), name.partition(":")[2]
        ours = [found.layout.in_input_units(column, value) for value in found.rows[:, column]]
        np.testing.assert_allclose(ours, expected[sensor][kind][:, "xyz".index(axis)], err_msg=name)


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


@pytest.mark.parametrize("wild", [1e6, np.inf, np.nan])
def test_one_wild_sample_is_no_change(wild):
    values, times = phone()
    values[[700, 2200], 1] = wild
    events = streamcp.detect(values, times, preset="activity")
    assert [event.time for event in events] == pytest.approx(CHANGES, abs=1)
