"""Tell a sample that was sent again from a reading that recurs under a coarse clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.online.clock import RING
from streamcp.stats.compiled import Floats, kernel

REMEMBERED = 2048
"""A duplicate is recognised among this many samples before it."""
_NEGLIGIBLE_CHANCE = 1e-6

FIELDS = [
    ("resend_at", "i8"),  # the sample that a resend in progress would repeat next, else 0
    ("tick_start", "i8"),  # the first of the samples that share the last one's time
    ("reading", "u8"),  # a hash of the last sample's values
    ("steady", "i8"),  # whether they were also the values of the sample before
    ("ticks", "f8"),  # how often the time moved
    ("ties", "f8"),  # how often a new reading came without it moving
    ("compared", "f8"),  # values compared with those of the sample before, at such ties
    ("equal", "f8"),  # and found equal
]


@kernel
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return word ^ (word >> np.uint64(32))


@kernel
def _find(prints: NDArray[np.uint32], wanted: np.uint32, start: int, stop: int) -> int:
    """The first sample from `start` to before `stop` with this fingerprint, else -1."""
    for sample in range(max(start, stop - REMEMBERED), stop):
        if prints[sample % REMEMBERED] == wanted:
            return sample
    return -1


@kernel
def _is_whole(recent: Floats, row: int) -> bool:
    fractions = 0
    for column in range(1, recent.shape[1]):
        fractions += recent[row, column] % 1 > 0
    return fractions == 0


@kernel
def _recurs_by_itself(state: Any, recent: Floats, row: int) -> bool:
    """Whether this stream gives equal times and equal values without anything being resent."""
    if state.steady and recent[row, 0] % 1 == 0:  # A flat signal has no other way to show ties.
        state.ties += 1
    # The mean of the channels' chances to repeat, to the power p, bounds their product.
    chance = ((state.equal + 1) / (state.compared + 1)) ** (recent.shape[1] - 1)
    readings_recur = state.steady or chance > _NEGLIGIBLE_CHANCE or _is_whole(recent, row)
    return bool(4 * state.ties > state.ticks and readings_recur)


@kernel
def is_duplicate(
    state: Any, prints: NDArray[np.uint32], recent: Floats, bits: NDArray[np.uint64], known: bool
) -> bool:
    """Judge sample number `state.seen`, and remember it unless it is a duplicate.

    `recent` is a ring of rows, each a time and its values, and `bits` the same memory as integers.
    `known` is false where the sample's time is certainly new, which spares a search.
    """
    seen = state.seen
    row, before = seen % RING, (seen - 1) % RING
    reading = np.uint64(0)
    for column in range(bits.shape[1] - 1):
        reading += _mix(_mix(bits[row, np.uint64(column + 1)] + np.uint64(column)))
    fingerprint = np.uint32(_mix(_mix(reading) + bits[row, 0]))
    tied = seen > 0 and recent[row, 0] == recent[before, 0]
    resending = 0 < state.resend_at < seen

    original = -1
    if resending and prints[state.resend_at % REMEMBERED] == fingerprint:
        original = state.resend_at
    elif tied:
        original = _find(prints, fingerprint, state.tick_start, seen)
        if original < 0:
            state.ties += 1
            state.compared += recent.shape[1] - 1
            for column in range(1, bits.shape[1]):
                state.equal += bits[row, column] == bits[before, column]
        elif not (resending and original == state.tick_start):
            original = -1 if _recurs_by_itself(state, recent, row) else original
    elif known:
        original = _find(prints, fingerprint, 0, seen)
    state.resend_at = original + 1
    if original >= 0:
        return True

    if not tied:
        state.ticks += 1
        state.tick_start = seen
    state.steady = reading == state.reading if seen else _is_whole(recent, row)
    state.reading = reading
    prints[seen % REMEMBERED] = fingerprint
    if seen % REMEMBERED == REMEMBERED - 1:  # Forget slowly: a device's habits can change.
        state.ticks /= 2
        state.ties /= 2
        state.compared /= 2
        state.equal /= 2
    return False
