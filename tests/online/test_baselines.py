"""Sensors as they are: what is normal for each gives no event, and a departure from it does."""

import numpy as np
import pytest

from streamcp import Detector, InputError, detect, segment

BOTH = pytest.mark.parametrize("find", [detect, segment])
ROW = np.arange(6000)
MINUTES = 60.0 * ROW


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def starts(events, after=0):
    return [event.index for event in events if event.index >= after]


@BOTH
def test_the_last_digit_of_a_thermometer_is_no_change_and_a_degree_is(find):
    degrees = 21 + 0.5 * np.sin(2 * np.pi * ROW / 1440) + 0.01 * noise(6000) + (ROW >= 5000)
    (event,) = [event for event in find(degrees.round(1)) if event.index > 1000]
    assert event.index == 5000
    assert event.jump_size < 50  # Ten ticks, in units of the rounding error.


@BOTH
def test_each_lasting_flip_of_a_switch_is_a_change(find):
    flips = np.random.default_rng(0).integers(20, 200, 30).cumsum()
    assert starts(find(flips.searchsorted(np.arange(flips[-1] + 50), "right") % 2)) == list(flips)


@pytest.mark.parametrize("between", ["repeated", "missing"])
def test_a_slow_sensor_is_judged_by_its_own_readings(between):
    samples = noise(6000, 3)
    samples[4500:, 0] += 10
    samples[:, 0] = samples[ROW // 30 * 30, 0]
    if between == "missing":
        samples[ROW % 30 > 0, 0] = np.nan
    (event,) = [event for event in detect(samples) if event.index > 1000]
    assert event.interval.low <= 4471 < 4500 <= event.interval.high


@BOTH
def test_a_small_step_shows_under_a_large_cause_that_channels_share(find):
    samples = noise(6000, 8) + 30 * noise(6000, 1, seed=1)
    samples[4000:, 5] += 3
    (event,) = find(samples)
    assert event.index == pytest.approx(4000, abs=2)
    assert event.channels[0].name == "5"


def shifts():
    return noise(6000, 2) + 10.0 * (ROW % 720 < 240)[:, None]


def test_without_a_season_each_start_and_end_of_a_shift_is_a_change():
    assert starts(detect(shifts(), MINUTES)) == list(np.flatnonzero(np.diff(ROW % 720 < 240)) + 1)


@BOTH
@pytest.mark.parametrize("season", ["12h", 43_200])
def test_with_a_season_only_the_shift_that_is_left_out_is_a_change(find, season):
    samples = shifts()
    samples[5040:5280] -= 10
    assert starts(find(samples, times=MINUTES, season=season), after=730) == [5040, 5280]


def test_a_season_keeps_to_the_clock_through_an_outage():
    kept = (ROW < 3100) | (ROW > 3433)
    assert starts(detect(shifts()[kept], MINUTES[kept], season="12h"), after=730) == []


def test_a_season_needs_times():
    with pytest.raises(InputError, match="need times"):
        Detector(season="1d").update(np.zeros((10, 2)))


@pytest.mark.parametrize("length", range(1, 12))
def test_a_pulse_is_two_changes_or_none_wherever_it_falls(length):
    for start in range(300, 308):
        samples = noise(500, seed=start) + 20 * ((start <= ROW) & (start + length > ROW))[:500]
        assert starts(detect(samples)) == ([start, start + length] if length >= 8 else [])


def test_segment_makes_no_stairs_of_a_faint_trend():
    for seed in range(3):
        samples = noise(4000, 8, seed=seed) + (ROW / 1000 + 3 * (ROW // 350 % 2))[:4000, None]
        assert starts(segment(samples)) == pytest.approx(list(range(350, 4000, 350)), abs=1)
