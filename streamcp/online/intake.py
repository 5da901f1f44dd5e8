"""Move staged rows into the buffer, cleaned, with the other views of them."""

from typing import Any

import numpy as np

from streamcp.baseline import readings
from streamcp.baseline.predictor import JUMP_FLOOR, SPACING, VARIANCE_FLOOR
from streamcp.intake.rows import LARGEST_VALUE
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    LANES,
    anywhere,
    load,
    magnitude,
    sqrt,
    store,
    where,
)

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
    if not distance > 0:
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
def append_rows(
    status: Any, staged: Floats, count: int, tables: Floats, rows: Floats, models: Floats
) -> None:
    """Clean the first `count` staged rows into the buffer, and renew what they tell of floors."""
    groups = len(tables)
    for group in range(groups):
        table, first = tables[group], group * LANES
        for row in range(count):
            earlier = load(table, readings.BEFORE_LAST, 0)
            value = readings.without_outlier(staged, row, first, status.lookahead, table)
            value = readings.without_repeat(value, table)
            store(rows[group], status.filled + row, 0, value)
            if status.spread_group:
                # The root of a move is nearly normal, and its mean follows the deviation.
                most = _LARGEST_SPREAD * load(table, readings.USUAL_MOVE, 0)
                move = magnitude(value - earlier)
                move = sqrt(where(move > most, most, move))
                store(rows[status.spread_group + group], status.filled + row, 0, move)
        for row in range(count, len(staged)):
            store(staged, row - count, first, load(staged, row, first))

        tick, floor = readings.resolution(table), status.noise_floor
        # Noise that flickers between ticks shows what lies between them; a steady reading does not.
        flicker = (1 - load(table, readings.STILLNESS, 0)) / _HALF_DITHER
        steady = 1 / (1 + (flicker * flicker) * (flicker * flicker))
        steady = where(load(table, readings.PATIENCE, 0) > 0, 1.0, steady)
        for view in range(group, groups + status.spread_group, groups):
            model, is_spread = (
                models[view],
                0 < status.spread_group <= view < status.spread_group + groups,
            )
            unit = sqrt(tick) if is_spread else tick
            store(model, SPACING, 0, load(table, readings.SPACING, 0))
            store(
                model,
                VARIANCE_FLOOR,
                0,
                unit * unit * steady / 12 + (floor if is_spread else floor**2),
            )
            store(model, JUMP_FLOOR, 0, unit * unit * steady * TICK_ERROR)
    status.filled += count
    status.staged -= count
