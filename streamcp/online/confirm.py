"""The loop that takes rows in, and decides when to scan, when to look closer and when to report."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.online.buffer import (
    INDEX,
    ROUGHNESS,
    SCAN_INFLATION,
    SCAN_VARIANCE,
    TIME,
    Buffer,
    Workspace,
    new_workspace,
)
from streamcp.online.examine import CONFIRMED, NOTHING, UNRIPE, examine, place_cliff
from streamcp.online.intake import append_block, drop_rows, stage_row
from streamcp.online.report import note_finding
from streamcp.online.scan import find_cliff, scan
from streamcp.stats.compiled import Floats, Integers, Singles, kernel, step
from streamcp.stats.sliding.evidence import LEVELS
from streamcp.stats.sliding.spikes import CONTEXT


@kernel
def advance(
    statuses: NDArray[Any],
    staged: Floats,
    rows: Singles,
    sums: Floats,
    stamps: Floats,
    channels: Floats,
    subset_counts: Floats,
    finding: Floats,
    values: Floats,
    times: Floats,
    indices: Integers,
    first_index: int,
    start: int,
    ending: bool,
) -> int:
    """Take rows from `start` on. Stop at a confirmed change and return the next row, else -1.

    The buffer comes in its parts, which numba takes in much faster. `times` may be empty, and
    without `indices` the rows count up from `first_index`. With `ending`, the rows only pad the
    last block of a stream that has ended.
    """
    buffer = Buffer(statuses, staged, rows, sums, stamps, channels, subset_counts, finding)
    work = new_workspace(buffer)
    return _advance(buffer, work, values, times, indices, first_index, start, ending)


@step
def _advance(
    buffer: Buffer,
    work: Workspace,
    values: Floats,
    times: Floats,
    indices: Integers,
    first_index: int,
    start: int,
    ending: bool,
) -> int:
    status, stamps = buffer.status[0], buffer.stamps
    for row in range(start, len(values)):
        if not stage_row(buffer.staged, CONTEXT + status.staged, values, row) and not ending:
            continue  # An outage must not push the old level out of the buffer.
        place = status.filled + status.staged
        stamps[place, INDEX] = indices[row] if len(indices) else first_index + row
        stamps[place, TIME] = times[row] if len(times) else np.nan
        status.staged += 1
        if status.staged < status.block + CONTEXT:
            continue
        if status.filled == status.capacity:
            quarter = status.capacity // status.block // 4 * status.block
            drop_rows(buffer, quarter, 2 * quarter, work.summary)
        append_block(buffer)
        if not ending and _look(buffer, work, status.filled, ending):
            return row + 1
    if ending and _look(buffer, work, status.filled - (len(values) - status.staged), ending):
        return len(values)
    return -1


@step
def _look(buffer: Buffer, work: Workspace, end: int, last_chance: bool) -> bool:
    """Look at the first `end` rows. If a change is confirmed, note it and begin a new segment."""
    status = buffer.status[0]
    if status.blocks * status.block < status.warm_up or end < 4:
        return False
    if not (_confirm_by_means(buffer, work, end, last_chance) or _confirm_cliff(buffer, work, end)):
        return False
    is_new = status.since_change + status.split >= status.min_segment  # Not the last one's tail.
    note_finding(buffer, work.contrast)
    _begin_segment(buffer, work)
    return bool(is_new)


@step
def _confirm_by_means(buffer: Buffer, work: Workspace, end: int, last_chance: bool) -> bool:
    """Scan, or return to the candidate once it is due."""
    status = buffer.status[0]
    earlier = status.candidate
    if earlier:
        if end < status.due and not last_chance:
            return False
        split = earlier
    else:
        if status.bar == 0:  # The very first look knows the noise from differences alone.
            for channel in range(buffer.channels.shape[1]):
                buffer.channels[SCAN_VARIANCE, channel] = buffer.channels[ROUGHNESS, channel]
                buffer.channels[SCAN_INFLATION, channel] = 1.0
        status.bar = max(0.97 * status.bar, 0.8 * status.threshold)
        refresh = last_chance or end >= status.refresh_at
        split, found = scan(buffer, work.contrast, 0.0 if refresh else status.bar, refresh)
        if found <= status.bar and not refresh:
            return False
    status.refresh_at = end + min(end, status.capacity // 2)

    verdict = examine(buffer, work, max(min(split, end - 2), 2), end, last_chance)
    later = status.split
    if verdict != NOTHING and earlier and later >= earlier + 2 * status.min_segment:
        # A second change came while the first was ripening: the first has all it will ever get.
        verdict = examine(buffer, work, earlier, later, True)
        if verdict != CONFIRMED:
            verdict = examine(buffer, work, min(later, end - 2), end, last_chance)
    status.candidate = status.split if verdict == UNRIPE else 0
    if verdict == NOTHING:
        # The noise has just been measured anew: ask for more than the scan would now find.
        status.bar = max(1.1 * scan(buffer, work.contrast, 0.0, True)[1], 0.8 * status.threshold)
    return verdict == CONFIRMED


@step
def _confirm_cliff(buffer: Buffer, work: Workspace, end: int) -> bool:
    """Confirm a sudden step on its own neighbourhood, or first a candidate that came before it."""
    status = buffer.status[0]
    channel, split, surprise = find_cliff(buffer, end)
    if surprise == 0:
        return False
    earlier, status.candidate = status.candidate, 0
    if 0 < earlier <= split - 2 * status.min_segment:
        return examine(buffer, work, earlier, split, True) == CONFIRMED  # The cliff will keep.
    status.searched = split + 1
    remote = max(split - 2 * status.cliff_side, 0) // status.block * status.block
    drop_rows(buffer, remote, remote, work.summary)
    return place_cliff(buffer, work, channel, split - remote, 2 * surprise, end - remote)


@step
def _begin_segment(buffer: Buffer, work: Workspace) -> None:
    """Drop the rows up to the end of the last change's interval."""
    status = buffer.status[0]
    blocks = (status.high + status.blur + status.block - 1) // status.block
    status.since_change = -status.split
    settled = max(status.low - status.blur, 0)
    drop_rows(buffer, min(blocks * status.block, status.filled), settled, work.summary)
    status.bar = status.threshold
    status.refresh_at = 8 * status.min_segment
    for level in range(LEVELS):
        status.redundancy[level] = 1.0
