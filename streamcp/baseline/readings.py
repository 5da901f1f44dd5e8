"""Tell new readings from repeats, and learn each channel's resolution."""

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
    ones,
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

_EVERY_ROW = 1.01  # The usual run of a channel that hardly ever repeats a value.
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
def copy_readings(
    staged: Floats, first: int, count: int, table: Floats, series: Floats, start: int
) -> None:
    """Copy eight columns of the first `count` staged rows to a series, without their repeats."""
    last, before = load(table, LAST), load(table, BEFORE_LAST)
    moves, present, finest = spread(0.0), spread(0.0), load(table, FINEST_MOVE)
    for row in range(count):
        value = load(staged, row, first)
        store(series, start + row, value)
        move, last, before = magnitude(value - last), value, last
        moves, present = moves + ones(move > 0), present + ones(value == value)
        finest = smaller(move, finest)
    has_paused = (load(table, RUN) + load(table, SILENCE) > 0) | (moves < count)
    is_unproven = (load(table, MOVES) < 2 * _RUN_MEMORY) | (load(table, MANY_LEVELS) == 0)
    if anywhere((present > 0) & (has_paused | is_unproven | (load(table, USUAL_RUN) > _EVERY_ROW))):
        for row in range(count):
            store(series, start + row, _without_repeat(load(staged, row, first), table))
        return

    # Each channel has moved in every row or had no value at all, so all rows are counted at once.
    is_read, memory = present > 0, smaller(load(table, READINGS), _STILLNESS_MEMORY)
    store(table, LAST, where(is_read, last, load(table, LAST)))
    store(table, BEFORE_LAST, where(is_read, before, load(table, BEFORE_LAST)))
    store(table, FINEST_MOVE, finest)
    store(table, MOVES, load(table, MOVES) + moves)
    store(table, READINGS, load(table, READINGS) + moves)
    store(table, SILENCE, load(table, SILENCE) + count - moves)
    kept = where(is_read, (memory - 1) / (memory - 1 + count), 1.0)
    store(table, STILLNESS, kept * load(table, STILLNESS) + _NEVER)
    kept = where(is_read, _RUN_MEMORY / (_RUN_MEMORY + count), 1.0)
    store(table, SPACING, 1 + kept * (load(table, SPACING) - 1))
    _follow_tick(magnitude(last - before), table)  # It matters little while values never repeat.


@step
def _without_repeat(value: Lanes, table: Floats) -> Lanes:
    """The values that are new readings. A slow sensor's repeats become missing."""
    last, present = load(table, LAST), value == value
    store(table, BEFORE_LAST, where(present, last, load(table, BEFORE_LAST)))
    store(table, LAST, where(present, value, last))
    run = load(table, RUN) + ones(present)
    move = magnitude(value - last)
    store(table, RUN, where(last != last, 0.0, where(move > 0, 0.0, run)))
    stillness = load(table, STILLNESS)
    memory = smaller(load(table, READINGS), _STILLNESS_MEMORY)
    change = (where(move > 0, _NEVER, 1.0) - stillness) / memory
    store(table, STILLNESS, where(move == move, stillness + change, stillness))
    if anywhere(move > 0):
        _count_levels(value, last, table)
        _follow_tick(move, table)
        _follow_runs(run, move, table)
        finest = load(table, FINEST_MOVE)
        store(table, FINEST_MOVE, where((move > 0) & (run == 1), smaller(move, finest), finest))

    silence = load(table, SILENCE) + 1
    reading = where((move == 0) & (silence < load(table, PATIENCE)), np.nan, value)
    is_read, spacing = reading == reading, load(table, SPACING)
    count = load(table, READINGS)
    usual = where(count > 1, smaller(silence, 4 * spacing), silence)
    usual = spacing + (usual - spacing) / smaller(count, _RUN_MEMORY)
    store(table, SPACING, where(is_read & (count > 0), usual, spacing))
    store(table, READINGS, count + ones(is_read))
    store(table, SILENCE, where(is_read, 0.0, silence))
    return reading


@step
def resolution(table: Floats) -> Lanes:
    """Each channel's tick; 0 if it shows none, or is a switch, whose one tick is all its range."""
    moves, tick = load(table, MOVES), load(table, TICK)
    is_known = load(table, TICK_SUPPORT) > smaller(0.5 + moves / 2, _FIRM_SUPPORT)
    finest = load(table, FINEST_MOVE)
    guess = larger(_UNSUPPORTED_TICK * tick, where(finest < np.inf, finest, 0.0))
    guess = where(moves > _RUN_MEMORY, guess, 0.0)
    return where(load(table, MANY_LEVELS) > 0, where(is_known, tick, guess), 0.0)


@step
def _count_levels(value: Lanes, last: Lanes, table: Floats) -> None:
    many = load(table, MANY_LEVELS)
    if not anywhere(many == 0):
        return
    first, second = load(table, FIRST_LEVEL), load(table, SECOND_LEVEL)
    first = where(first == first, first, last)
    second = where((second != second) & (magnitude(value - first) > 0), value, second)
    is_third = (magnitude(value - first) > 0) & (magnitude(value - second) > 0)
    store(table, FIRST_LEVEL, first)
    store(table, SECOND_LEVEL, second)
    store(table, MANY_LEVELS, where(is_third, 1.0, many))


@step
def _follow_tick(move: Lanes, table: Floats) -> None:
    """One step of Euclid's algorithm for each move, so the tick nears their common divisor."""
    tick, support = load(table, TICK), load(table, TICK_SUPPORT)
    ticks = move / tick
    remainder = magnitude(ticks - nearest_whole(ticks))
    is_finer = (ticks < _FEW_TICKS) & ((remainder > _TICK_TOLERANCE) | (ticks < 0.5))
    is_lost = support < _LOST_SUPPORT
    finer = where(is_lost, move, remainder * tick)
    is_one = magnitude(ticks - 1) <= _TICK_TOLERANCE
    kept = where(is_one, smaller(support + 1, 8.0), support * _TICK_SUPPORT_KEPT)
    store(table, TICK, where((move > 0) & (is_finer | is_lost), finer, tick))
    store(table, TICK_SUPPORT, where(move > 0, where(is_finer | is_lost, 1.0, kept), support))


@step
def _follow_runs(run: Lanes, move: Lanes, table: Floats) -> None:
    """A sensor is slow if it repeats values that are too fine to recur, or never moves soon."""
    moved, usual = move > 0, load(table, USUAL_RUN)
    moves = load(table, MOVES) + ones(moved)
    store(table, MOVES, moves)
    if not anywhere(moved & ((run > 1) | (usual > _EVERY_ROW) | (moves < 3))):
        return
    last_run, shortest = load(table, LAST_RUN), load(table, SHORTEST_RUN)
    is_equal = magnitude(run - last_run) <= 0.1 * last_run
    equal_runs = where(is_equal, load(table, EQUAL_RUNS) + 1, 0.0)
    # The first run may have begun before the stream did, so the second starts afresh.
    clipped = where(moves > 2, smaller(run, 4 * usual), run)
    usual += (clipped - usual) / smaller(larger(moves - 1, 1.0), _RUN_MEMORY)
    shortest = where(moves > 2, smaller(run, shortest + shortest / _RUN_MEMORY), run)

    is_fine = load(table, USUAL_MOVE) > _FEW_TICKS * resolution(table)
    patience = where(
        is_fine & ((usual > 4) | (shortest >= 2)),
        4 * usual,
        where(shortest >= 3, 1.5 * shortest, 0.0),
    )
    is_believed = ((usual <= _LONGEST_IRREGULAR_HOLD) | (equal_runs >= 2)) & (moves >= 2)
    is_believed = is_believed & (
        (shortest >= _CHANCE_RUN) | (equal_runs >= 1) | (moves >= _RUN_MEMORY / 2)
    )
    patience = where(is_believed & (load(table, MANY_LEVELS) > 0), patience, 0.0)
    for row, figure in (
        (LAST_RUN, run),
        (EQUAL_RUNS, equal_runs),
        (USUAL_RUN, usual),
        (SHORTEST_RUN, shortest),
        (PATIENCE, patience),
    ):
        store(table, row, where(moved, figure, load(table, row)))
