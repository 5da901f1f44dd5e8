"""Steps, gradual changes and changes of spread, in `detect` and `segment`."""

import numpy as np
import pytest

from streamcp import detect, segment

pytestmark = pytest.mark.parametrize("find", [detect, segment])
ROW = np.arange(3000)[:, None]
AT = 2000


def noise(seed=0, channels=2):
    return np.random.default_rng(seed).normal(size=(len(ROW), channels))


def holds(event, first, last=None):
    return event.interval.low <= (last or first) and first <= event.interval.high


def test_a_lasting_change_of_slope_is_one_event_that_does_not_wait_for_its_end(find):
    (event,) = find(noise() + 0.05 * np.maximum(ROW - AT, 0))
    assert event.kind == "gradual"
    assert holds(event, AT)
    assert (event.confirmed_index or 0) < AT + 150


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_ramp_gives_the_levels_on_each_side(find, seed):
    (event,) = find(40 + 5 * noise(seed, 1) + 45 * np.clip(ROW - AT + 1, 0, 8))
    assert (event.kind, event.index) == ("gradual", AT)
    assert (event.channels[0].before, event.channels[0].after) == pytest.approx((40, 400), abs=15)


def test_a_step_during_a_ramp_is_an_event_of_its_own(find):
    ramp, step = find(noise() + 0.05 * np.maximum(ROW - AT, 0) + 12 * (ROW >= AT + 400))
    assert (ramp.kind, step.kind, step.index) == ("gradual", "step", AT + 400)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("factor", [4, 1 / 4])
def test_a_change_of_spread_gives_the_deviations_at_any_scale(find, factor, scale):
    samples = scale * noise() * np.where(ROW >= AT, [factor, 1], 1)
    (event,) = find(samples, channels=["x", "y"], watch_spread=True)
    (channel,) = event.channels
    assert (event.kind, channel.name) == ("spread", "x:deviation")
    assert holds(event, AT)
    assert (channel.before, channel.after) == pytest.approx((scale, factor * scale), rel=0.4)
    assert find(samples) == []


def test_a_channel_that_sticks_is_a_change_of_spread(find):
    samples = noise()
    samples[AT:, 1] = 0.0
    (event,) = find(samples, watch_spread=True)
    assert (event.kind, event.channels[0].name) == ("spread", "1:deviation")
    assert holds(event, AT)
    assert event.channels[0].after < 0.3


def test_a_change_of_both_level_and_spread_is_one_event(find):
    for seed in range(5):
        (event,) = find(np.where(ROW >= AT, 8 + 3 * noise(seed), noise(seed)), watch_spread=True)
        assert event.kind == "step"
        assert event.index == pytest.approx(AT, abs=2)
