"""The compiled loop that takes rows in and scans them, until something needs a closer look."""

import math
from enum import IntEnum

import numpy as np

from streamcp.baseline.causes import own_parts
from streamcp.baseline.season import without_season
from streamcp.baseline.tracking import ROOM_SIZE
from streamcp.inference.evidence import LEVELS
from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.box import Box
from streamcp.kernels.compiled import Floats, Integers, exact_kernel, step
from streamcp.kernels.lanes import LANES, store
from streamcp.online.intake import append_rows, stage_row, stride_to
from streamcp.online.scan import scan, take_block
from streamcp.online.tables import Tables

_TRIGGER_DECAY = 0.003  # For each row. A raised trigger is back within about a buffer.


class Stop(IntEnum):
    """Why `advance` returned."""

    DONE = 0
    """All rows are taken."""
    FULL = 1
    LOOK = 2
    SEASON = 3
    """It can be laid out, or has been seen once."""


@exact_kernel
def advance(
    boxed: Box[Tables],
    values: Floats,
    times: Floats,
    indices: Integers,
    first_index: int,
    row: int,
    ending: bool,
) -> tuple[int, int]:
    """Take `values` from `row` on. Return why it stopped, and the next row to take.

    `times` may be empty, and without `indices` the rows count up from `first_index`. With
    `ending`, no row is held back.
    """
    tables = boxed.contents
    status, groups = tables.statuses[0], len(tables.readings)
    most_ages = 2 * int(math.log2(tables.blocks.shape[2])) + 2  # Two for each doubling.
    room, ages = np.empty((max(groups + 1, ROOM_SIZE), LANES)), np.empty(most_ages, np.int64)
    scores = np.empty((most_ages + status.block, groups, LANES))
    while not _scan_new_blocks(tables, room, ages, scores):
        row = _stage(tables, values, times, indices, first_index, row)
        if status.staged < (1 if ending else status.block + status.lookahead):
            return Stop.DONE.value, row
        if status.filled + status.block > status.capacity:
            return Stop.FULL.value, row
        if status.season and not status.is_learnt:
            can_size = status.slot_seconds == 0 and status.usual_seconds > 0
            if can_size or status.slots_passed >= tables.slots.shape[1] > 0:
                return Stop.SEASON.value, row
        _append_block(tables, room)
    return Stop.LOOK.value, row


@step
def _scan_new_blocks(tables: Tables, room: Floats, ages: Integers, scores: Floats) -> bool:
    """Have the heads catch up with the buffer. Return early, and True, if a look is due."""
    status = tables.statuses[0]
    # Rows that wait for their block must not count, or the batches' sizes would matter.
    if status.rows_seen - max(status.staged - status.lookahead, 0) < status.warm_up:
        return False
    while status.tracked < status.filled:
        take_block(tables, (status.filled - status.tracked - 1) % status.block + 1, room)
        if status.tracked <= status.scanned:
            continue
        status.scanned, is_due = status.tracked, status.tracked >= status.due
        for view in range(0 if status.is_paused else len(tables.rows) // len(tables.readings)):
            scan(tables, view, ages, scores)
            lead = tables.lead_records[view]
            is_due |= lead.strength >= 1
            for level in range(LEVELS):
                excess = lead.triggers[level] - status.trigger
                lead.triggers[level] -= excess * _TRIGGER_DECAY * status.block
        if is_due:
            return True
    return False


@step
def _stage(
    tables: Tables, values: Floats, times: Floats, indices: Integers, first_index: int, row: int
) -> int:
    """Stage rows until there are enough for a block. Return the next row to take."""
    status = tables.statuses[0]
    while status.staged < status.block + status.lookahead and row < len(values):
        # A row without values is skipped, so an outage cannot push the old level out.
        if stage_row(tables.staged, status.staged, values, row):
            index = float(indices[row] if len(indices) else first_index + row)
            time, place = times[row] if len(times) else np.nan, status.filled + status.staged
            tables.stamps[place, INDEX], tables.stamps[place, TIME] = index, time
            tables.strides[place] = stride_to(status, index, time)
            status.staged += 1
            status.rows_seen += 1
        row += 1
    return row


@step
def _append_block(tables: Tables, room: Floats) -> None:
    """Move a block from the staged rows into every view."""
    status, staged, groups = tables.statuses[0], tables.staged, len(tables.readings)
    for slot in range(status.staged, len(staged)):
        for group in range(groups):
            store(staged, slot, group * LANES, np.nan)
    count, levels = min(status.staged, status.block), tables.rows[:groups]
    append_rows(tables, count)
    for t in range(status.filled - count, status.filled):
        if status.slot_seconds:
            without_season(status, tables.stamps[t, TIME], levels, t, tables.slots, tables.running)
        if len(tables.causes):
            own_parts(levels, t, tables.causes, tables.rows[len(tables.rows) - groups :], room)


@exact_kernel
def write_own_parts(rows: Floats, count: int, causes: Floats, parts: Floats) -> None:
    """The same view of the first `count` rows, after the causes have been fitted anew."""
    room = np.empty((len(rows) + 1, LANES))
    for t in range(count):
        own_parts(rows, t, causes, parts, room)
