"""Awkward values give the streaming detector's plain answer."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy_simulated import least_coverage
from streamcp import Detector, InputError, detect

# Even the true parameters place the change a row off on one draw in thirty, so the tests ask for
# one event on every draw, and for the right row and a true interval as often as chance allows.
DRAWS = 60
NOISES = np.random.default_rng(0).normal(size=(DRAWS, 1200, 5))
BASES = NOISES + np.outer(np.arange(1200) >= 603, [3, 3, 0, 0, 0])


def assert_one_change(recordings, index, least_exact):
    found = [detect(samples) for samples in recordings]
    assert [len(events) for events in found] == [1] * DRAWS
    errors = np.array([event.index - index for (event,) in found])
    covered = [event.interval.low <= index <= event.interval.high for (event,) in found]
    assert np.abs(errors).max() <= 4
    assert np.mean(errors == 0) >= least_exact
    assert np.mean(covered) >= least_coverage(0.95, DRAWS)


def replaced(samples, where, value):
    samples = samples.astype(object if value is None else float)
    samples[where] = value
    return samples


SCATTERED = np.random.default_rng(9).random((1200, 5)) < 0.05
SPOILED = {
    "nothing": lambda x: x,
    "one NaN": lambda x: replaced(x, (300, 1), np.nan),
    "a first row of NaN": lambda x: replaced(x, 0, np.nan),
    "5% NaN": lambda x: replaced(x, SCATTERED, np.nan),
    "5% null": lambda x: replaced(x, SCATTERED, None).tolist(),
    "5% of rows NaN": lambda x: replaced(
        x, SCATTERED[:, 0] & (np.arange(1200) // 10 != 60), np.nan
    ),
    "a channel missing at first": lambda x: replaced(x + 50, np.s_[:200, 3], np.nan),
    "a channel missing before": lambda x: replaced(x + 50, np.s_[200:400, 0], np.nan),
    "a still channel missing at the change": lambda x: replaced(x, np.s_[500:700, 4], np.nan),
    "a channel missing after": lambda x: replaced(x, np.s_[800:1000, 0], np.nan),
    "a channel always missing": lambda x: replaced(x, np.s_[:, 4], np.nan),
    "infinities": lambda x: replaced(x, ([300, 900], [0, 3]), [np.inf, -np.inf]),
    "a huge value": lambda x: replaced(x, (300, 0), 1e300),
    "a constant channel": lambda x: replaced(x, np.s_[:, 4], 7.3),
    "a duplicated channel": lambda x: x[:, [0, 1, 2, 3, 4, 0, 4]],
    "integers": lambda x: x.round().astype(int),
}
WEAKENED = {
    "a moving channel missing at the change": lambda x: replaced(x, np.s_[500:700, 0], np.nan),
    "coarse steps": lambda x: (x / 2).round() * 2,
    "very coarse steps": lambda x: (x / 3).round() * 3,
}
RESCALED = {
    "1e9 added": lambda x: x + 1e9,
    "times 1e-9": lambda x: x * 1e-9,
    "mixed scales": lambda x: x * [1e-3, 1e-3, 1e3, 1, 1e3],
    "float32": lambda x: x.astype(np.float32),
}


@pytest.mark.parametrize("how", SPOILED)
def test_one_change_is_found_in_spite_of(how):
    assert_one_change(map(SPOILED[how], BASES), 603, least_exact=0.85)


@pytest.mark.parametrize("how", WEAKENED)
def test_one_change_is_found_with_part_of_the_signal_lost(how):
    assert_one_change(map(WEAKENED[how], BASES), 603, least_exact=0.7)


@pytest.mark.parametrize("how", RESCALED)
def test_units_change_no_index_and_no_interval(how):
    def outline(samples):
        return [(e.index, e.interval.low, e.interval.high) for e in detect(samples)]

    assert [outline(RESCALED[how](base)) for base in BASES] == list(map(outline, BASES))


@pytest.mark.parametrize(
    "wrap",
    [pd.DataFrame, np.asfortranarray, lambda x: [dict(enumerate(row)) for row in x]],
    ids=["DataFrame", "Fortran order", "dicts"],
)
def test_the_container_changes_nothing(wrap):
    base = BASES[0]
    assert detect(wrap(base), channels=list("01234")) == detect(base, channels=list("01234")) != []


@pytest.mark.parametrize("where", [(3, 2), (30, 2), (600, 2), 600, (1199, 2)], ids=str)
def test_a_spike_is_no_change(where):
    assert [event for noise in NOISES for event in detect(replaced(noise, where, 50))] == []


@pytest.mark.parametrize("levels", [(0, 1), (0.1, 0.3), (1e9, 1e9 + 1), (0, 1e-9)])
@pytest.mark.parametrize("channels", [1, 5])
def test_a_noiseless_step_has_an_interval_of_one_point(levels, channels):
    (event,) = detect(np.outer(np.repeat(levels, 300), np.ones(channels)))
    assert (event.interval.low, event.index, event.interval.high) == (300, 300, 300)


@pytest.mark.parametrize("channels", [1, 5])
def test_counts_that_start_after_zeros_are_one_change(channels):
    counts = np.random.default_rng(1).poisson(5, (DRAWS, 1200, channels))
    counts[:, :400] = 0
    assert_one_change(counts, 400, least_exact=0.95)  # The first count is 0 once in 150 draws.


@pytest.mark.parametrize("length", [50, 500, 3000])
def test_a_change_during_an_outage_is_reported_with_an_interval_that_spans_it(length):
    for base in BASES[:10]:
        (event,) = detect(np.insert(base, 603, np.full((length, 5), np.nan), axis=0))
        assert event.interval.low <= 603 <= 603 + length <= event.interval.high


def test_a_change_just_before_the_end_is_covered_or_left_out():
    stronger = 2 * BASES - NOISES
    events = [event for end in range(606, 614) for x in stronger for event in detect(x[:end])]
    covered = [event.interval.low <= 603 <= event.interval.high for event in events]
    assert np.mean(covered) >= least_coverage(0.95, len(events))


def test_each_return_to_a_level_is_reported_once():
    for samples in NOISES + np.outer(np.arange(1200) // 240 % 2, [3, 3, 0, 0, 0]):
        indices = [event.index for event in detect(samples)]
        assert indices == pytest.approx([240, 480, 720, 960], abs=2)


@pytest.mark.parametrize("rows", [0, 1, 3])
@pytest.mark.parametrize("preset", [None, "activity", "machine"])
def test_a_few_rows_give_nothing(rows, preset):
    assert detect(np.ones((rows, 6)).cumsum(axis=0), np.arange(rows) / 50, preset=preset) == []


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.zeros((10, 4)), "got 4 channels.* expected 5"),
        ([[1, 2, 3, 4, 5], [1, 2, 3, 4, "high"]], "the text 'high'; expected a number"),
    ],
)
def test_bad_input_is_named_and_leaves_the_detector_unchanged(bad, message):
    base, detector = BASES[0], Detector()
    detector.update(base[:600])
    before = detector.to_bytes()
    with pytest.raises(InputError, match=message):
        detector.update(bad)
    assert detector.to_bytes() == before
    assert detector.update(base[600:]) + detector.flush() == detect(base)
