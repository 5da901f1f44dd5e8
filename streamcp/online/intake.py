"""Move rows into the buffer and out of it."""

import numpy as np

from streamcp.intake.rows import INDEX, LARGEST_VALUE, TIME
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    load,
    magnitude,
    smaller,
    store,
    where,
)
from streamcp.online.buffer import ORIGIN, ROUGHNESS, Buffer
from streamcp.online.sliding.dependence import clear, remember, summarise
from streamcp.online.sliding.spikes import CONTEXT, clip_spike, follow_roughness, usual_reach

_DRIFT_IN_STEPS = 4096.0  # float32 then still resolves a two-thousandth of a step.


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
def append_block(buffer: Buffer) -> None:
    """Move the staged block into the buffer, its spikes clipped."""
    status, staged, sums, channels = buffer.status[0], buffer.staged, buffer.sums, buffer.channels
    block, filled = status.block, status.filled
    done, per_row = filled // block, 1 / max(filled, 1)
    for group in range(len(buffer.rows)):
        first, series = group * LANES, buffer.rows[group]
        if status.blocks == 0:  # The first rows have no past, so later ones stand in for it.
            for row in range(CONTEXT):
                store(staged, row, first, load(staged, row + CONTEXT + 1, first))
        roughness = load(channels, ROUGHNESS, first)
        reach = usual_reach(roughness)
        origin = _follow_origin(buffer, group, roughness, reach)
        so_far = summed = load(sums, done, first)
        for row in range(block):
            value = clip_spike(staged, CONTEXT + row, first, reach) - origin
            store(series, filled + row, 0, value)
            # The scan sees a missing value as the mean so far.
            summed = summed + where(value == value, value, so_far * per_row)
        store(sums, done + 1, first, summed)
        roughness = follow_roughness(staged, block, first, roughness, status.blocks * block)
        store(channels, ROUGHNESS, first, roughness)
        for row in range(2 * CONTEXT):
            store(staged, row, first, load(staged, block + row, first))
    status.filled += block
    status.staged -= block
    status.blocks += 1


@step
def _follow_origin(buffer: Buffer, group: int, roughness: Lanes, reach: Lanes) -> Lanes:
    """Move a channel's origin to its newest value before float32 loses the noise around it."""
    status, staged, first = buffer.status[0], buffer.staged, group * LANES
    origin = load(buffer.channels, ORIGIN, first)
    stop = CONTEXT + status.block
    older, newest = load(staged, stop - 2, first), load(staged, stop - 1, first)
    for row in range(CONTEXT if anywhere(newest - older != newest - older) else stop, stop):
        value = load(staged, row, first)
        older, newest = where(value == value, newest, older), where(value == value, value, newest)
    stride = (newest - older) * (newest - older)
    room = _DRIFT_IN_STEPS**2 * where(stride > 0, smaller(stride, roughness), roughness)
    unset = (origin != origin) & (newest == newest)
    if not anywhere(unset | ((newest - origin) * (newest - origin) > room)):
        return origin

    for row in range(CONTEXT, stop):  # A spike must not become the origin.
        value = clip_spike(staged, row, first, reach)
        newest = where(value == value, value, newest)
    far = (newest - origin) * (newest - origin) > room
    move, series = where(far, newest - origin, 0.0), buffer.rows[group]
    for t in range(status.filled):
        store(series, t, 0, load(series, t, 0) - move)
    for done in range(status.filled // status.block + 1):
        store(buffer.sums, done, first, load(buffer.sums, done, first) - move * done * status.block)
    origin = where(unset | far, newest, origin)
    store(buffer.channels, ORIGIN, first, origin)
    return origin


@step
def drop_rows(buffer: Buffer, count: int, settled: int, summary: Floats) -> None:
    """Drop `count` rows (whole blocks), having learnt from the first `settled`, free of change."""
    status, sums, stamps = buffer.status[0], buffer.sums, buffer.stamps
    kept, blocks = status.filled - count, count // status.block
    for group in range(len(buffer.rows)):
        first, series = group * LANES, buffer.rows[group]
        clear(summary)
        summarise(series, 0, settled, summary)
        remember(buffer.channels, first, summary, min(1.0, count / max(settled, 1)))
        for t in range(kept):
            store(series, t, 0, load(series, count + t, 0))
        base = load(sums, blocks, first)
        for done in range(kept // status.block + 1):
            store(sums, done, first, load(sums, blocks + done, first) - base)
    for t in range(kept + status.staged):
        stamps[t, INDEX], stamps[t, TIME] = stamps[count + t, INDEX], stamps[count + t, TIME]
    status.filled = kept
    status.since_change += count
    status.candidate = max(status.candidate - count, 0)
    status.searched = max(status.searched - count, 0)
    status.due -= count
    status.refresh_at -= count
