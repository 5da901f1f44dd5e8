"""A pattern that repeats by the clock, learnt from the last five seasons and taken out.

The season is cut into slots. Each past value is kept less the mean of the season that ended with
it, so a step spoils only one of the five, and the others outvote it.
"""

import math
from typing import Any

import numpy as np

from streamcp.kernels.compiled import Floats, Singles, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    known,
    larger,
    load,
    magnitude,
    ones,
    smaller,
    spread,
    store,
    where,
)

SEASONS = 5
LATEST, PATTERN, SLOT_SIZE = range(SEASONS, SEASONS + 3)
"""A slot has a row for each past season, then its latest value, and what they agree on."""
# The rows of a table of running figures.
ORIGIN, SUM, COUNT, SEASON_SUM, SEASON_COUNT, USUAL_ERROR, USUAL_RISE, RUNNING_SIZE = range(8)

FIELDS = [
    ("season", "<f8"),  # In seconds; 0 without one.
    ("slot_seconds", "<f8"),  # 0 until the sampling rate is known.
    ("slot_origin", "<f8"),
    ("slot", "<f8"),  # The present one, counted from the origin.
    ("slots_passed", "<f8"),
    ("is_exact", "<i8"),  # Whether each slot gets exactly one row.
    ("is_learnt", "<i8"),
]

_MOST_SLOTS = 2016  # A week of five minutes.
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 21_600, 86_400)
_LONGEST_HOLE = 4.0  # In slots. A longer one is an outage.
_SHORTEST_MEMORY = 64.0  # In slots: a mean size is then known to a tenth.
_AGREEMENT = 3.0  # In usual errors: about 2.5 standard deviations.
_EDGE = 8.0  # In usual rises from slot to slot. A sine's steepest is 1.6.


def new_running(groups: int) -> Floats:
    """Running figures for channels that have had no value yet."""
    tables = np.zeros((groups, RUNNING_SIZE, LANES))
    tables[:, ORIGIN] = np.nan
    return tables


def pattern_at(status: Any, time: float, slots: Singles) -> Floats:
    """Every column's pattern at a time, or 0 where it is not known."""
    slot = np.nan_to_num((time - status.slot_origin) / status.slot_seconds)
    return np.nan_to_num(slots[:, math.floor(slot) % slots.shape[1], PATTERN].ravel()).astype(float)


def choose_slots(season: float, interval: float) -> tuple[int, bool]:
    """How many slots to use, and whether each gets exactly one row.

    Otherwise they last a round time, since that is when shifts and schedules change.
    """
    rows = season / interval
    if rows <= _MOST_SLOTS and abs(rows - round(rows)) < 0.01:
        return max(round(rows), 2), True
    least = max(0.9 * interval, season / _MOST_SLOTS)
    width = next((seconds for seconds in _ROUND_SECONDS if least <= seconds < 3 * least), least)
    return max(round(season / width), 2), False


@step
def slot_at(status: Any, time: float) -> float:
    """The slot that a time falls in, with the fraction of it that has passed."""
    return float((time - status.slot_origin) / status.slot_seconds)


@step
def expected(status: Any, place: float, slots: Singles, running: Floats) -> Lanes:
    """The pattern at a place. Where an edge may lie anywhere in a slot, it is missing."""
    count, slot = len(slots), int(place % len(slots)) % len(slots)
    here = load(slots, slot, PATTERN)
    if status.is_exact:
        return here
    back = here - load(slots[(slot - 1) % count], PATTERN)
    ahead = load(slots[(slot + 1) % count], PATTERN) - here
    offset = place % 1 - 0.5
    rise = ahead if offset > 0 else back
    steepest = larger(magnitude(back), larger(magnitude(ahead), 0.0))
    smooth = here + known(rise) * offset
    return where(steepest > _EDGE * load(running, USUAL_RISE), np.nan, smooth)


@step
def without_season(
    status: Any, time: float, rows: Floats, t: int, slots: Singles, running: Floats
) -> None:
    """Learn from row `t`, and take the pattern out of it once a whole season has been seen."""
    place = slot_at(status, time)
    if place == place and math.floor(place) != status.slot:
        for group in range(len(rows)):
            _close_slot(status, slots[group], running[group])
        # An outage or a jump of the clock teaches nothing.
        status.slots_passed += min(abs(math.floor(place) - status.slot), _LONGEST_HOLE)
        status.slot = math.floor(place)
    for group in range(len(rows)):
        table, value = running[group], load(rows, group, t)
        origin = load(table, ORIGIN)
        origin = where(origin == origin, origin, value)
        store(table, ORIGIN, origin)
        store(table, SUM, load(table, SUM) + where(value == value, value - origin, 0.0))
        store(table, COUNT, load(table, COUNT) + ones(value == value))
        if status.is_learnt:
            pattern = expected(
                status, status.slot if place != place else place, slots[group], table
            )
            store(rows, group, t, value - pattern)


@step
def _close_slot(status: Any, slots: Singles, running: Floats) -> None:
    number = int(status.slot % len(slots))
    slot, value = slots[number], load(running, SUM) / load(running, COUNT)
    store(running, SUM, 0.0)
    store(running, COUNT, 0.0)
    old = load(slot, LATEST)
    store(slot, LATEST, where(value == value, value, old))
    new = load(slot, LATEST)  # As rounded, so that the sum does not drift.
    summed = load(running, SEASON_SUM) + where(new == new, new - known(old), 0.0)
    count = load(running, SEASON_COUNT) + ones((new == new) & (old != old))
    store(running, SEASON_SUM, summed)
    store(running, SEASON_COUNT, count)
    if not status.is_learnt:
        return
    value -= summed / count
    for age in range(SEASONS - 1, -1, -1):
        younger = load(slot, age - 1) if age else value
        store(slot, age, where(value == value, younger, load(slot, age)))
    pattern = load(slot, PATTERN)
    # A departure that lasts a whole season must not widen the reach enough to be taken in.
    memory = max(_SHORTEST_MEMORY, float(SEASONS * len(slots)))
    _follow(running, USUAL_ERROR, value - pattern, memory)
    following = load(slots[(number + 1) % len(slots)], PATTERN)
    _follow(running, USUAL_RISE, pattern - following, _SHORTEST_MEMORY)
    store(slot, PATTERN, _consensus(slot, _AGREEMENT * load(running, USUAL_ERROR)))


@step
def _follow(running: Floats, row: int, difference: Lanes, memory: float) -> None:
    usual, size = load(running, row), magnitude(difference)
    clipped = where(usual > 0, smaller(size, 4 * usual), size)
    store(running, row, where(size > 0, usual + (clipped - usual) / memory, usual))


@step
def _consensus(slot: Singles, reach: Lanes) -> Lanes:
    """The mean of the past seasons that lie within reach of the most central one."""
    centre, least = spread(np.nan), spread(np.inf)
    for age in range(SEASONS - 1, -1, -1):  # Of two, the older wins: the newer may be a departure.
        value, distance = load(slot, age), spread(0.0)
        for other in range(SEASONS):
            distance += larger(magnitude(load(slot, other) - value), 0.0)
        is_central = (value == value) & (distance < least)
        centre, least = where(is_central, value, centre), where(is_central, distance, least)
    summed, count = spread(0.0), spread(0.0)
    for age in range(SEASONS):
        agrees = magnitude(load(slot, age) - centre) <= reach
        summed += where(agrees, load(slot, age), 0.0)
        count += ones(agrees)
    return summed / count


@exact_kernel
def adopt_first_season(slots: Singles, running: Floats) -> None:
    """Make the first season the pattern."""
    for group in range(len(slots)):
        table, last = running[group], spread(np.nan)
        mean, rises, count = (
            load(table, SEASON_SUM) / load(table, SEASON_COUNT),
            spread(0.0),
            spread(0.0),
        )
        for slot in slots[group]:
            value = load(slot, LATEST) - mean
            store(slot, 0, value)
            store(slot, PATTERN, value)
            rises += larger(magnitude(value - last), 0.0)
            count += ones(value - last == value - last)
            last = value
        for row in (USUAL_ERROR, USUAL_RISE):
            store(table, row, rises / larger(count, 1.0))
