import numpy as np
import pytest

from streamcp import Detector
from streamcp.online.retune import SHAPING_SETTINGS, retuned
from streamcp.settings import DetectorSettings

VALUES = np.random.default_rng(0).normal(size=(900, 3)) + 3 * (np.arange(900) >= 600)[:, None]
TIMES = np.arange(900) / 50
OTHER_VALUES = {
    "confidence": 0.8,
    "false_alarm_every": 1e7,
    "min_effect": 0.5,
    "noise_floor": 0.1,
    "max_correlation": 0.5,
    "buffer_length": 512,
    "scan_every": 4,
    "min_segment": 12,
    "warm_up": 100,
    "max_wait": 10,
    "max_lateness": 0.5,
    "preset": "machine",
}


def learnt():
    detector = Detector(stream="pump", channels=["x", "y", "z"])
    assert detector.update(VALUES[:595], TIMES[:595]) == []
    return detector


@pytest.mark.parametrize("name", sorted(OTHER_VALUES.keys() - SHAPING_SETTINGS))
def test_a_change_right_after_a_retuning_is_found(name):
    detector = retuned(learnt(), DetectorSettings(**{name: OTHER_VALUES[name]}))
    assert getattr(detector.settings, name) == OTHER_VALUES[name]
    [event] = detector.update(VALUES[595:], TIMES[595:])
    assert (event.stream, event.index) == ("pump", 600)
    assert event.interval.confidence == detector.settings.confidence


def test_the_settings_that_shape_the_state_stay():
    detector = retuned(learnt(), DetectorSettings(window_seconds=2, min_effect=100))
    assert (detector.settings.window_seconds, detector.samples_seen) == (0, 595)
    assert detector.update(VALUES[595:], TIMES[595:]) == []


def test_a_rollback_gives_the_same_state_again():
    there = retuned(learnt(), DetectorSettings(confidence=0.8))
    assert retuned(there, DetectorSettings()).to_bytes() == learnt().to_bytes()
