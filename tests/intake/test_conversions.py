import numpy as np
import pytest

from streamcp import Detector, SettingsError, detect, segment

BOTH = pytest.mark.parametrize("find", [detect, segment])
AFTER = np.arange(1200) >= 600


def meter(seed, modulus=None):
    counts = np.cumsum(np.random.default_rng(seed).poisson(np.where(AFTER, 60, 20))).astype(float)
    return counts % modulus if modulus else counts


def wind(seed, before, after, spread):
    return np.random.default_rng(seed).normal(np.where(AFTER, after, before), spread) % 360


@BOTH
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_codes_count_as_missing(find, dtype):
    clean = (np.random.default_rng(0).normal(size=1200) + 3 * AFTER).astype(dtype)
    coded = clean.copy()
    coded[200:300], coded[900:950] = -999.9, 65535
    clean[200:300] = clean[900:950] = np.nan
    events = find(coded, missing_values=[-999.9, 65535])
    assert events == find(clean)
    assert len(events) == 1
    assert coded[200] == dtype(-999.9)


@BOTH
@pytest.mark.parametrize("fault", ["none", "wraps", "resets", "drops out", "skips"])
def test_a_meter_whose_rate_triples_is_one_event(find, fault):
    counts, times = meter(1, 256 if fault == "wraps" else None), 10.0 * np.arange(1200)
    if fault == "resets":
        counts[300:] -= counts[299]
        counts[900:] -= counts[899]
    elif fault == "drops out":
        counts[300:302] = counts[425::50] = 0
    elif fault == "skips":
        counts[100:500:3] = np.nan
    (event,) = find({"kWh total": counts}, times=times, counters="kWh*")
    assert abs(event.index - 600) <= 1
    (moved,) = event.channels
    assert (moved.before, moved.after) == pytest.approx((2, 6), rel=0.15)


@BOTH
def test_an_even_count_is_quiet(find):
    assert find(np.cumsum(np.full(5000, 0.1)), counters=[0]) == []


@BOTH
@pytest.mark.parametrize("spread", [3, 15, 30])
@pytest.mark.parametrize("seed", range(4))
def test_a_wind_that_turns_from_north_to_south_is_one_event(find, spread, seed):
    (event,) = find({"wind": wind(seed, 0, 180, spread)}, angles=["wind"])
    assert abs(event.index - 600) <= 4
    (moved,) = event.channels
    assert 0 <= moved.before < 360
    assert min(moved.before, 360 - moved.before) < 10
    assert moved.after == pytest.approx(180, abs=40)


@BOTH
@pytest.mark.parametrize("spread", [10, 60, 1000])
def test_a_wind_that_stays_is_quiet(find, spread):
    assert find(np.concatenate([wind(seed, 0, 0, spread) for seed in range(5)]), angles="*") == []


def test_radians_are_known_by_name_and_a_full_circle_is_no_change():
    (event,) = detect({"yaw (rad)": np.radians(wind(0, 350, 20, 8))}, angles="yaw*")
    assert np.degrees([event.channels[0].before, event.channels[0].after]) == pytest.approx(
        [350, 20], abs=6
    )
    spun = wind(0, 40, 40, 5)
    spun[600:607] = (40 + 45 * np.arange(1, 8)) % 360
    assert detect(spun, angles="0") == []


def test_batches_and_restarts_change_nothing():
    X, times = np.column_stack([meter(2, 4096), wind(2, 0, 180, 20)]), np.arange(1200) // 3
    settings = {"counters": [0], "angles": [1], "missing_values": -1}
    detector, events = Detector(**settings), []
    for start in range(0, 1200, 7):
        events += detector.update(X[start : start + 7], times[start : start + 7])
        detector = Detector.from_bytes(detector.to_bytes())
    assert events + detector.flush() == detect(X, times, **settings) != []


@BOTH
def test_a_name_that_matches_nothing_is_pointed_out(find):
    with pytest.warns(UserWarning, match="angles: no channel is called 'wnid'"):
        find({"wind": wind(0, 90, 90, 5)}, angles="wnid")
    with pytest.raises(SettingsError, match="both"):
        find([0.0], angles="x", counters="x")
