"""Clip or remove the values that are far from the last two and not kept up by the next few.

So an excursion of up to `lookahead` rows goes, and the first row of a step stays.
"""

import numpy as np

from streamcp.baseline.readings import BEFORE_LAST, LAST, LAST_RAW, RAW_MOVES, USUAL_MOVE
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    Lanes,
    anywhere,
    larger,
    load,
    magnitude,
    ones,
    smaller,
    spread,
    store,
    where,
)

_REACH = 2.7  # In usual moves: three standard deviations of Gaussian noise.
_MOVE_MEMORY = 16.0  # Short, so that noise that grows a hundredfold passes within 30 rows.
_LARGEST_MOVE = 4.0  # In usual moves. Error codes at 5% then raise the reach by a third.


@step
def remove_outliers(staged: Floats, first: int, count: int, lookahead: int, table: Floats) -> None:
    """Clean the first `count` staged rows in place, in the eight columns from `first` on."""
    last, before = load(table, LAST), load(table, BEFORE_LAST)
    usual, moves, last_raw = load(table, USUAL_MOVE), load(table, RAW_MOVES), load(table, LAST_RAW)
    for row in range(count):
        value = raw = load(staged, row, first)
        beyond = larger(raw - larger(last, before), smaller(last, before) - raw)
        if anywhere((raw == raw) & (smaller(beyond, np.inf) > _REACH * usual)):
            value = _judged_by_next(staged, row, first, lookahead, last, before, usual)
            store(staged, row, first, value)
        last, before = where(value == value, value, last), where(value == value, last, before)

        move, last_raw = magnitude(raw - last_raw), where(raw == raw, raw, last_raw)
        moves += ones(move > 0)
        gain = larger(2 / (moves + 1), 1 / _MOVE_MEMORY)
        clipped = where(usual > 0, smaller(move, _LARGEST_MOVE * usual), move)
        usual = where(move > 0, usual + gain * (clipped - usual), usual)
    store(table, USUAL_MOVE, usual)
    store(table, RAW_MOVES, moves)
    store(table, LAST_RAW, last_raw)


@step
def _judged_by_next(
    staged: Floats, row: int, first: int, lookahead: int, last: Lanes, before: Lanes, usual: Lanes
) -> Lanes:
    value, lowest, highest = load(staged, row, first), spread(np.inf), spread(-np.inf)
    for later in range(row + 1, row + lookahead + 1):
        lowest = smaller(load(staged, later, first), lowest)
        highest = larger(load(staged, later, first), highest)
    is_first = before != before  # Without a past, the next values must serve as both.
    top = where(is_first, highest, larger(last, larger(before, lowest)))
    bottom = where(is_first, lowest, smaller(last, smaller(before, highest)))
    # After a step, the next values show the noise better than the last ones.
    gap = larger(lowest - larger(last, before), smaller(last, before) - highest)
    wakes = (usual == 0) & (magnitude(load(staged, row + lookahead, first) - last) > 0)
    is_new = is_first | wakes | (gap > _REACH * usual)
    reach = _REACH * where(is_new, larger(highest - lowest, usual), usual)
    excess = where(highest >= lowest, larger(value - top, bottom - value), 0.0)
    nearest = where(value > top, top + reach, bottom - reach)
    return where(excess > 2 * reach, np.nan, where(excess > reach, nearest, value))
