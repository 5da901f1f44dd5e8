"""Let a running stream gain channels. They are appended, and count as missing so far."""

import math

import numpy as np

from streamcp.features.windows import Windows
from streamcp.kernels.lanes import LANES
from streamcp.online.buffer import ORIGIN, Buffer, _aligned_zeros
from streamcp.online.sliding.evidence import log_subset_counts


def widen_buffer(buffer: Buffer, new_width: int) -> Buffer:
    """The same rows and all that has been learnt from them, with room for more channels."""
    width, groups = len(buffer.subset_counts) - 1, math.ceil(new_width / LANES)
    tables = {}
    for name in ("staged", "sums", "channels"):
        old = getattr(buffer, name)
        tables[name] = _aligned_zeros((len(old), groups * LANES))
        tables[name][:, :width] = old[:, :width]
    tables["staged"][:, width:new_width] = tables["channels"][ORIGIN, width:new_width] = np.nan
    rows = _aligned_zeros((groups, *buffer.rows.shape[1:]), np.float32)
    rows[: len(buffer.rows)] = buffer.rows
    for channel in range(width, new_width):
        rows[channel // LANES, :, channel % LANES] = np.nan
    return buffer._replace(rows=rows, subset_counts=log_subset_counts(new_width), **tables)


def widen_windows(windows: Windows, new_width: int) -> Windows:
    """The same windows, in which the new channels are taken in their own units."""
    added = (0, new_width - len(windows.units))
    return windows._replace(
        totals=np.pad(windows.totals, ((0, 0), added)),
        units=np.pad(windows.units, added, constant_values=1.0),
        points=np.pad(windows.points, (added, (0, 0)), constant_values=np.nan),
    )
