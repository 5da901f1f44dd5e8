"""Tell readings from outliers and from repeats, and learn each channel's resolution."""

import numpy as np

from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    larger,
    load,
    magnitude,
    nearest_whole,
    smaller,
    spread,
    store,
    where,
)

# The rows of a table of readings. A move is a difference of successive values that is not zero.
(
    LAST_RAW,
    USUAL_MOVE,  # The mean size of recent moves, outliers included but clipped.
    RAW_MOVES,
    LAST,  # The last two values that were no outliers.
    BEFORE_LAST,
    FIRST_LEVEL,  # The first two distinct values.
    SECOND_LEVEL,
    MANY_LEVELS,  # 1 once a third has come.
    MOVES,
    TICK,  # The resolution: the size of which moves are whole multiples.
    TICK_SUPPORT,  # Rises with each move of one tick, and fades with each other move.
    FINEST_MOVE,  # The smallest that came straight after another, as those of a set point never do.
    STILLNESS,  # The share of recent values that equalled the one before.
    RUN,  # The values since the last move.
    LAST_RUN,
    EQUAL_RUNS,  # How many runs in a row were as long as the one before.
    USUAL_RUN,
    SHORTEST_RUN,
    PATIENCE,  # The rows after a reading in which an equal value is only its repeat.
    WAS_SLOW,  # Infinite once the repeats from before that was known have been unlearnt.
    SILENCE,  # The rows since the last reading.
    SPACING,  # The usual rows from one reading to the next.
    READINGS,
    READINGS_SIZE,
) = range(24)

_REACH = 2.7  # In usual moves: three standard deviations of Gaussian noise.
_MOVE_MEMORY = 16.0  # Short, so that noise that grows a hundredfold passes within 30 rows.
_LARGEST_MOVE = 4.0  # In usual moves. Error codes at 5% then raise the reach by a third.
_RUN_MEMORY = 16.0
_STILLNESS_MEMORY = 256.0
_NEVER = 1e-100  # Zero, but what decays towards it stays clear of slow, subnormal numbers.
_TICK_TOLERANCE = 0.25  # Sixteenths printed with two digits move by 0.06 or 0.07.
_FEW_TICKS = 4.0
_TICK_SUPPORT_KEPT = 0.9  # At each move of another size, so a tick is dropped after some 30.
_LOST_SUPPORT, _FIRM_SUPPORT = 0.05, 3.5
_UNSUPPORTED_TICK = 0.1  # So a channel that has been noisy is never taken to be exact.
_LONGEST_IRREGULAR_HOLD = 64.0  # A value held longer, and not by the clock, is a set point.
_CHANCE_RUN = 6.0  # Coarse noise often gives a few equal runs shorter than this.


def new_readings(groups: int) -> Floats:
    """Tables for channels that have had no value yet."""
    tables = np.zeros((groups, READINGS_SIZE, LANES))
    tables[:, [LAST_RAW, LAST, BEFORE_LAST, FIRST_LEVEL, SECOND_LEVEL]] = np.nan
    tables[:, FINEST_MOVE] = np.inf
    tables[:, [USUAL_RUN, SHORTEST_RUN, SPACING]] = 1.0
    return tables


@step
def without_outlier(staged: Floats, row: int, first: int, lookahead: int, table: Floats) -> Lanes:
    """A row's values, clipped or missing if far from the last two and not kept up by the next.

    So an excursion of up to `lookahead` rows goes, and the first row of a step stays.
    """
    value, usual = load(staged, row, first), load(table, USUAL_MOVE, 0)
    lowest, highest = spread(np.inf), spread(-np.inf)
    for later in range(row + 1, row + lookahead + 1):
        lowest = smaller(load(staged, later, first), lowest)
        highest = larger(load(staged, later, first), highest)
    last, before = load(table, LAST, 0), load(table, BEFORE_LAST, 0)
    is_first = before != before  # Without a past, the next values must serve as both.
    top = where(is_first, highest, larger(last, larger(before, lowest)))
    bottom = where(is_first, lowest, smaller(last, smaller(before, highest)))
    # After a step, the next values show the noise better than the last ones.
    gap = larger(lowest - larger(last, before), smaller(last, before) - highest)
    wakes = (usual == 0) & (magnitude(load(staged, row + lookahead, first) - last) > 0)
    is_new = is_first | wakes | (gap > _REACH * usual)
    reach = _REACH * where(is_new, larger(highest - lowest, usual), usual)
    excess = where(highest >= lowest, larger(value - top, bottom - value), 0.0)

    move = magnitude(value - load(table, LAST_RAW, 0))
    moves = load(table, RAW_MOVES, 0) + where(move > 0, 1.0, 0.0)
    gain = larger(2 / (moves + 1), 1 / _MOVE_MEMORY)
    clipped = where(usual > 0, smaller(move, _LARGEST_MOVE * usual), move)
    store(table, USUAL_MOVE, 0, where(move > 0, usual + gain * (clipped - usual), usual))
    store(table, RAW_MOVES, 0, moves)
    store(table, LAST_RAW, 0, where(value == value, value, load(table, LAST_RAW, 0)))

    nearest = where(value > top, top + reach, bottom - reach)
    return where(excess > 2 * reach, np.nan, where(excess > reach, nearest, value))


@step
def without_repeat(value: Lanes, table: Floats) -> Lanes:
    """The values that are new readings. A slow sensor's repeats become missing."""
    last, present = load(table, LAST, 0), value == value
    store(table, BEFORE_LAST, 0, where(present, last, load(table, BEFORE_LAST, 0)))
    store(table, LAST, 0, where(present, value, last))
    run = load(table, RUN, 0) + where(present, 1.0, 0.0)
    move = magnitude(value - last)
    store(table, RUN, 0, where(last != last, 0.0, where(move > 0, 0.0, run)))
    stillness = load(table, STILLNESS, 0)
    memory = smaller(load(table, READINGS, 0), _STILLNESS_MEMORY)
    change = (where(move > 0, _NEVER, 1.0) - stillness) / memory
    store(table, STILLNESS, 0, where(move == move, stillness + change, stillness))
    if anywhere(move > 0):
        _count_levels(value, last, table)
        _follow_tick(move, table)
        _follow_runs(run, move, table)
        finest = load(table, FINEST_MOVE, 0)
        store(table, FINEST_MOVE, 0, where((move > 0) & (run == 1), smaller(move, finest), finest))

    silence = load(table, SILENCE, 0) + 1
    reading = where((move == 0) & (silence < load(table, PATIENCE, 0)), np.nan, value)
    is_read, spacing = reading == reading, load(table, SPACING, 0)
    count = load(table, READINGS, 0)
    usual = where(count > 1, smaller(silence, 4 * spacing), silence)
    usual = spacing + (usual - spacing) / smaller(count, _RUN_MEMORY)
    store(table, SPACING, 0, where(is_read & (count > 0), usual, spacing))
    store(table, READINGS, 0, count + where(is_read, 1.0, 0.0))
    store(table, SILENCE, 0, where(is_read, 0.0, silence))
    return reading


@step
def resolution(table: Floats) -> Lanes:
    """Each channel's tick; 0 if it shows none, or is a switch, whose one tick is all its range."""
    moves, tick = load(table, MOVES, 0), load(table, TICK, 0)
    is_known = load(table, TICK_SUPPORT, 0) > smaller(0.5 + moves / 2, _FIRM_SUPPORT)
    finest = load(table, FINEST_MOVE, 0)
    guess = larger(_UNSUPPORTED_TICK * tick, where(finest < np.inf, finest, 0.0))
    guess = where(moves > _RUN_MEMORY, guess, 0.0)
    return where(load(table, MANY_LEVELS, 0) > 0, where(is_known, tick, guess), 0.0)


@step
def _count_levels(value: Lanes, last: Lanes, table: Floats) -> None:
    many = load(table, MANY_LEVELS, 0)
    if not anywhere(many == 0):
        return
    first, second = load(table, FIRST_LEVEL, 0), load(table, SECOND_LEVEL, 0)
    first = where(first == first, first, last)
    second = where((second != second) & (magnitude(value - first) > 0), value, second)
    is_third = (magnitude(value - first) > 0) & (magnitude(value - second) > 0)
    store(table, FIRST_LEVEL, 0, first)
    store(table, SECOND_LEVEL, 0, second)
    store(table, MANY_LEVELS, 0, where(is_third, 1.0, many))


@step
def _follow_tick(move: Lanes, table: Floats) -> None:
    """One step of Euclid's algorithm for each move, so the tick nears their common divisor."""
    tick, support = load(table, TICK, 0), load(table, TICK_SUPPORT, 0)
    ticks = move / tick
    remainder = magnitude(ticks - nearest_whole(ticks))
    is_finer = (ticks < _FEW_TICKS) & ((remainder > _TICK_TOLERANCE) | (ticks < 0.5))
    is_lost = support < _LOST_SUPPORT
    finer = where(is_lost, move, remainder * tick)
    is_one = magnitude(ticks - 1) <= _TICK_TOLERANCE
    kept = where(is_one, smaller(support + 1, 8.0), support * _TICK_SUPPORT_KEPT)
    store(table, TICK, 0, where((move > 0) & (is_finer | is_lost), finer, tick))
    store(table, TICK_SUPPORT, 0, where(move > 0, where(is_finer | is_lost, 1.0, kept), support))


@step
def _follow_runs(run: Lanes, move: Lanes, table: Floats) -> None:
    """A sensor is slow if it repeats values that are too fine to recur, or never moves soon."""
    moved, usual = move > 0, load(table, USUAL_RUN, 0)
    moves = load(table, MOVES, 0) + where(moved, 1.0, 0.0)
    store(table, MOVES, 0, moves)
    if not anywhere(moved & ((run > 1) | (usual > 1.01) | (moves < 3))):
        return
    last_run, shortest = load(table, LAST_RUN, 0), load(table, SHORTEST_RUN, 0)
    is_equal = magnitude(run - last_run) <= 0.1 * last_run
    equal_runs = where(is_equal, load(table, EQUAL_RUNS, 0) + 1, 0.0)
    # The first run may have begun before the stream did, so the second starts afresh.
    clipped = where(moves > 2, smaller(run, 4 * usual), run)
    usual += (clipped - usual) / smaller(larger(moves - 1, 1.0), _RUN_MEMORY)
    shortest = where(moves > 2, smaller(run, shortest + shortest / _RUN_MEMORY), run)

    is_fine = load(table, USUAL_MOVE, 0) > _FEW_TICKS * resolution(table)
    patience = where(
        is_fine & ((usual > 4) | (shortest >= 2)),
        4 * usual,
        where(shortest >= 3, 1.5 * shortest, 0.0),
    )
    is_believed = ((usual <= _LONGEST_IRREGULAR_HOLD) | (equal_runs >= 2)) & (moves >= 2)
    is_believed = is_believed & (
        (shortest >= _CHANCE_RUN) | (equal_runs >= 1) | (moves >= _RUN_MEMORY / 2)
    )
    patience = where(is_believed & (load(table, MANY_LEVELS, 0) > 0), patience, 0.0)
    for row, figure in (
        (LAST_RUN, run),
        (EQUAL_RUNS, equal_runs),
        (USUAL_RUN, usual),
        (SHORTEST_RUN, shortest),
        (PATIENCE, patience),
    ):
        store(table, row, 0, where(moved, figure, load(table, row, 0)))
