"""The compiled loop that takes rows in and scans them, until something needs a closer look."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.baseline.causes import own_parts
from streamcp.baseline.predictor import TERMS
from streamcp.baseline.season import without_season
from streamcp.inference.evidence import LEVELS
from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats, Integers, Singles, exact_kernel
from streamcp.kernels.lanes import LANES
from streamcp.online.intake import append_rows, stage_row, stride_to
from streamcp.online.scan import scan, take_block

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
    statuses: NDArray[Any],
    leads: NDArray[Any],
    staged: Floats,
    readings: Floats,
    causes: Floats,
    slots: Singles,
    running: Floats,
    rows: Floats,
    stamps: Floats,
    strides: Floats,
    models: Floats,
    heads: Floats,
    blocks: Singles,
    recent: Floats,
    subset_counts: Floats,
    values: Floats,
    times: Floats,
    indices: Integers,
    first_index: int,
    row: int,
    ending: bool,
) -> tuple[int, int]:
    """Take `values` from `row` on. Return why it stopped, and the next row to take.

    The buffer comes in its parts, which numba takes in much faster. `times` may be empty, and
    without `indices` the rows count up from `first_index`. With `ending`, no row is held back.
    """
    status, groups = statuses[0], len(readings)
    room = np.empty((max(groups + 1, TERMS), LANES))
    while True:
        while status.tracked < status.filled and status.rows_seen >= status.warm_up:
            count = (status.filled - status.tracked - 1) % status.block + 1
            take_block(status, count, rows, strides, models, heads, blocks, recent, room)
            if status.tracked <= status.scanned:
                continue
            status.scanned, is_due = status.tracked, status.tracked >= status.due
            for view in range(len(rows) // groups):
                own, lead = slice(view * groups, (view + 1) * groups), leads[view]
                tables = models[own], heads[own], blocks[own], recent[own]
                scan(status, *tables, room[:groups], subset_counts, lead)
                is_due |= lead.strength >= 1
                for level in range(LEVELS):
                    excess = lead.triggers[level] - status.trigger
                    lead.triggers[level] -= excess * _TRIGGER_DECAY * status.block
            if is_due:
                return Stop.LOOK.value, row

        while status.staged < status.block + status.lookahead and row < len(values):
            # A row without values is skipped, so an outage cannot push the old level out.
            if stage_row(staged, status.staged, values, row):
                place = status.filled + status.staged
                stamps[place, INDEX] = indices[row] if len(indices) else first_index + row
                stamps[place, TIME] = times[row] if len(times) else np.nan
                strides[place] = stride_to(status, stamps[place, INDEX], stamps[place, TIME])
                status.staged += 1
                status.rows_seen += 1
            row += 1
        if status.staged < (1 if ending else status.block + status.lookahead):
            return Stop.DONE.value, row
        if status.filled + status.block > status.capacity:
            return Stop.FULL.value, row
        if status.season and not status.is_learnt:
            can_size = status.slot_seconds == 0 and status.usual_seconds > 0
            if can_size or status.slots_passed >= slots.shape[1] > 0:
                return Stop.SEASON.value, row
        for slot in range(status.staged, len(staged)):
            for column in range(staged.shape[1]):
                staged[slot, column] = np.nan
        count = min(status.staged, status.block)
        append_rows(status, staged, count, readings, rows, models)
        for t in range(status.filled - count, status.filled):
            if status.slot_seconds:
                without_season(status, stamps[t, TIME], rows[:groups], t, slots, running)
            if len(causes):
                own_parts(rows[:groups], t, causes, rows[len(rows) - groups :], room)


@exact_kernel
def write_own_parts(rows: Floats, count: int, causes: Floats, parts: Floats) -> None:
    """The same view of the first `count` rows, after the causes have been fitted anew."""
    room = np.empty((len(rows) + 1, LANES))
    for t in range(count):
        own_parts(rows, t, causes, parts, room)
