"""Disordered samples give the detector's events on the clean stream."""

import numpy as np
import pytest

from streamcp import Detector, detect

EVERY = np.arange(1200)
TIMES = 1_766_300_000 + EVERY / 50
SAMPLES = np.random.default_rng(0).normal(size=(1200, 5)) + np.outer(EVERY >= 603, [3, 3, 0, 0, 0])


def run(samples, times, **settings):
    """Feed batches of 37, restoring from saved state after each."""
    detector, events = Detector(**settings), []
    for start in range(0, len(samples), 37):
        events += detector.update(samples[start : start + 37], times[start : start + 37])
        detector = Detector.from_bytes(detector.to_bytes())
    return events + detector.flush(), detector


def unconfirmed(events):
    return [event.model_dump(exclude={"confirmed_index", "confirmed_time"}) for event in events]


def test_times_on_the_beat_add_nothing_to_the_delay():
    (timed,), (plain,) = detect(SAMPLES, TIMES), detect(SAMPLES)
    assert (timed.index, timed.time) == (603, TIMES[603])
    assert timed.confirmed_index == plain.confirmed_index
    assert timed.confirmed_time == TIMES[timed.confirmed_index - 1]


@pytest.mark.parametrize(("places", "max_lateness"), [(8, 0), (100, 2)])
def test_shuffled_samples_give_the_same_event(places, max_lateness):
    arrival = np.argsort(EVERY + np.random.default_rng(1).uniform(0, places, 1200))
    events, detector = run(SAMPLES[arrival], TIMES[arrival], max_lateness=max_lateness)
    assert unconfirmed(events) == unconfirmed(detect(SAMPLES, TIMES))
    assert detector.disorder["reordered"] > 0


@pytest.mark.parametrize("arrival", [np.repeat(EVERY, 2), np.r_[:700, 400:1200]], ids=len)
def test_duplicates_change_nothing(arrival):
    events, detector = run(SAMPLES[arrival], TIMES[arrival])
    assert events == detect(SAMPLES, TIMES)
    assert (detector.samples_seen, detector.disorder["duplicate"]) == (1200, len(arrival) - 1200)


def test_a_batch_from_before_the_change_that_comes_after_it_raises_no_alarm():
    arrival = np.r_[:300, 350:900, 300:350, 900:1200]
    (event,), detector = run(SAMPLES[arrival], TIMES[arrival])
    assert (event.index, event.time) == (603 - 50, TIMES[603])
    assert detector.disorder["late"] == 50


@pytest.mark.parametrize(
    ("times", "counted"),
    [
        (np.floor(TIMES), {}),
        (TIMES + 86_400 * (EVERY >= 300), {"gap": 1}),
        (TIMES - TIMES[300] * (EVERY >= 300), {"reset": 1}),
        (np.where(EVERY == 0, 4e9, TIMES), {"wild": 1}),
        (np.where(EVERY == 300, 4e9, TIMES), {"wild": 1}),
        (np.where(EVERY == 300, 0, TIMES), {"wild": 1}),
        (np.where(EVERY % 100 == 0, np.nan, TIMES), {"untimed": 12}),
    ],
    ids=["whole seconds", "gap", "reset", "first wild", "wild ahead", "wild behind", "missing"],
)
def test_an_odd_clock_moves_no_index(times, counted):
    (event,), detector = run(SAMPLES, times)
    assert (event.index, event.time) == (603, times[603])
    assert {kind: count for kind, count in detector.disorder.items() if count} == counted


def test_times_that_are_all_missing_are_as_good_as_none():
    (event,), _ = run(SAMPLES, np.full(1200, np.nan))
    assert (event.index, event.time, event.confirmed_time) == (603, None, None)
    assert [event] == detect(SAMPLES)


@pytest.mark.parametrize("shift", [0, 86_400, 1e15, -TIMES[0]], ids=str)
def test_windows_carry_on_after_the_clock_jumps(shift):
    every = np.arange(9000)
    shaking = (
        np.random.default_rng(2).normal(size=(9000, 3)) * np.where(every < 6000, 0.02, 0.4)[:, None]
    )
    times = TIMES[0] + every / 50 + shift * (every // 1500 == 1 if shift == 1e15 else every >= 3000)
    (event,) = detect(shaking + np.array([0, 0, 1]), times, preset="activity")
    assert abs(event.index - 6000) <= 50
