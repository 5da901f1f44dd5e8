"""Move staged rows into the buffer, cleaned, with the other views of them."""

from typing import Any

import numpy as np

from streamcp.baseline import readings
from streamcp.baseline.outliers import remove_outliers
from streamcp.baseline.predictor import JUMP_FLOOR, SPACING, VARIANCE_FLOOR
from streamcp.intake.rows import LARGEST_VALUE
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    load,
    magnitude,
    sqrt,
    store,
    where,
)
from streamcp.online.tables import Tables

SPREAD_LAG = 2
"""Spread is measured on moves over this many readings. Single ones miss a slow shaking."""
_LARGEST_SPREAD = 6.0  # In usual moves. A step is one huge move, and no change of spread.
TICK_ERROR = 0.12
"""In squared ticks, the variance of a steady reading's jump. One tick then scores under 3."""
_HALF_DITHER = 0.15  # Noise that moves this share of readings halves the rounding's bias, squared.
_STRIDE_MEMORY = 32.0  # In rows.


@step
def stage_row(staged: Floats, slot: int, values: Floats, row: int) -> bool:
    """Copy one row, with NaN for all that is missing. Return whether it holds any value."""
    width, is_present = values.shape[1], False
    if width < LANES:
        for channel in range(width):
            value = values[row, channel]
            staged[slot, channel] = value if abs(value) <= LARGEST_VALUE else np.nan
            is_present |= abs(value) <= LARGEST_VALUE
        return is_present
    for start in range(0, width, LANES):
        first = min(start, width - LANES)  # The last eight may overlap those before.
        group = load(values, row, first)
        present = magnitude(group) <= LARGEST_VALUE
        store(staged, slot, first, where(present, group, np.nan))
        is_present |= anywhere(present)
    return is_present


@step
def stride_to(status: Any, index: float, time: float) -> float:
    """How far a row lies from the one before, in usual distances: by time, or else by index."""
    by_time = time > status.last_time
    distance = time - status.last_time if by_time else index - status.last_index
    usual = status.usual_seconds if by_time else status.usual_samples
    status.last_index, status.last_time = index, time
    if distance == usual or not distance > 0:
        return 1.0
    usual = usual or distance
    stride: float = distance / usual
    usual += (min(distance, 4 * usual) - usual) / min(status.rows_seen + 1, _STRIDE_MEMORY)
    if by_time:
        status.usual_seconds = usual
    else:
        status.usual_samples = usual
    return stride


@step
def append_rows(tables: Tables, count: int) -> None:
    """Clean the first `count` staged rows into the buffer, and renew what they tell of floors."""
    status, staged, groups = tables.statuses[0], tables.staged, len(tables.readings)
    for group in range(groups):
        table, first, series = tables.readings[group], group * LANES, tables.rows[group]
        last, before = load(table, readings.LAST), load(table, readings.BEFORE_LAST)
        remove_outliers(staged, first, count, status.lookahead, table)
        readings.copy_readings(staged, first, count, table, series, status.filled)
        for row in range(count if status.spread_group else 0):
            # The root of a move is nearly normal, and its mean follows the deviation.
            most = _LARGEST_SPREAD * load(table, readings.USUAL_MOVE)
            move = magnitude(load(series, status.filled + row) - before)
            move = sqrt(where(move > most, most, move))
            store(tables.rows, groups + group, status.filled + row, move)
            value = load(staged, row, first)
            last, before = where(value == value, value, last), where(value == value, last, before)
        for row in range(count, len(staged)):
            store(staged, row - count, first, load(staged, row, first))

        patience, floor = load(table, readings.PATIENCE), status.noise_floor
        status.may_have_repeats |= anywhere(patience > load(table, readings.WAS_SLOW))
        # Noise that flickers between ticks shows what lies between them; a steady reading does not.
        flicker = (1 - load(table, readings.STILLNESS)) * (1 / _HALF_DITHER)
        steady = where(patience > 0, 1.0, 1 / (1 + (flicker * flicker) * (flicker * flicker)))
        tick, spacing = readings.resolution(table), load(table, readings.SPACING)
        _set_floors(tables.models[group], spacing, tick * tick * steady, floor * floor)
        if status.spread_group:
            _set_floors(tables.models[groups + group], spacing, tick * steady, floor)
    status.filled += count
    status.staged -= count


@step
def _set_floors(model: Floats, spacing: Lanes, squared_tick: Lanes, least_variance: float) -> None:
    store(model, SPACING, spacing)
    store(model, VARIANCE_FLOOR, squared_tick * (1 / 12) + least_variance)
    store(model, JUMP_FLOOR, squared_tick * TICK_ERROR)
