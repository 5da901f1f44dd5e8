"""The compiled loop that takes rows in, and looks for a change after every block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats, Integers, Singles, exact_kernel, step
from streamcp.online.buffer import Buffer, Workspace, new_workspace
from streamcp.online.confirm import look
from streamcp.online.intake import append_block, drop_rows, stage_row
from streamcp.online.sliding.spikes import CONTEXT


@exact_kernel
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
        if not ending and look(buffer, work, status.filled, ending):
            return row + 1
    if ending and look(buffer, work, status.filled - (len(values) - status.staged), ending):
        return len(values)
    return -1
