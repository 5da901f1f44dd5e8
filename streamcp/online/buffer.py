"""The sliding buffer: the rows since the last change, and what has been learnt of their noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import StateError
from streamcp.events import MOST_CHANNELS_LISTED
from streamcp.kernels.arrays import Arrays, copy_into
from streamcp.kernels.compiled import Floats, Singles, exact_kernel
from streamcp.kernels.lanes import LANES
from streamcp.online.sliding.contrast import CONTRAST_SIZE
from streamcp.online.sliding.dependence import SUMMARY_SIZE
from streamcp.online.sliding.evidence import LEVELS, log_subset_counts
from streamcp.online.sliding.spikes import CONTEXT
from streamcp.settings import DetectorSettings

# The rows of `Buffer.channels`. The first ones summarise the dependence of rows that have left.
ORIGIN, ROUGHNESS, SCAN_VARIANCE, SCAN_INFLATION = range(SUMMARY_SIZE, SUMMARY_SIZE + 4)
FINDING_HEAD = 9
"""The figures ahead of the channels in `Buffer.finding`."""

# Fewer rows cannot tell a step from a jolt that persistent noise is slow to forget.
_SHORTEST_CLIFF_SIDE = 16
# Part of the miss rate is set aside for the error in the jump's direction, size and noise.
_MISS_SHARE = 0.8

_CACHE_LINE = 64

_RULES = [
    ("block", "<i8"),
    ("capacity", "<i8"),
    ("min_segment", "<i8"),
    ("blur", "<i8"),
    ("warm_up", "<i8"),
    ("cliff_side", "<i8"),
    ("threshold", "<f8"),
    ("miss_rate", "<f8"),
    ("max_wait", "<i8"),
    ("noise_floor", "<f8"),
    ("max_correlation", "<f8"),
]
_PROGRESS: list[tuple[Any, ...]] = [
    ("filled", "<i8"),
    ("staged", "<i8"),
    ("blocks", "<i8"),
    ("since_change", "<i8"),  # The rows from the last change to the buffer's first.
    ("refresh_at", "<i8"),  # When the scan's noise estimates are next measured anew.
    ("candidate", "<i8"),  # A significant split that is not ripe, or 0.
    ("due", "<i8"),  # When the candidate is next looked at.
    ("searched", "<i8"),  # The next split to try as a cliff.
    ("bar", "<f8"),  # The surprise at which a scan calls for a close look; 0 before the first.
    ("redundancy", "<f8", (LEVELS,)),  # How many channels last acted as one, by sparsity.
]
_LAST_LOOK = [("split", "<i8"), ("low", "<i8"), ("high", "<i8"), ("difficulty", "<f8")]
_STATUS = np.dtype(_RULES + _PROGRESS + _LAST_LOOK)


class Buffer(NamedTuple):
    """All that the kernels keep for one stream. Channels are padded with zeros to whole groups."""

    status: NDArray[Any]
    """One record: the settings in rows, the progress, and what the last close look found."""
    staged: Floats
    """Rows that wait for a full block, between their context: (time, channels)."""
    rows: Singles
    """Clipped values less the channel's origin: (groups, time, lanes)."""
    sums: Floats
    """Running sums of `rows` at each block's start: (blocks, channels)."""
    stamps: Floats
    """The input index and the time of each row, staged ones too."""
    channels: Floats
    subset_counts: Floats
    finding: Floats
    """The change just confirmed, for `report`."""


class Workspace(NamedTuple):
    """Room for one close look. It lasts one call, so idle streams do not pay for it."""

    contrast: Floats
    no_history: Floats
    summary: Floats
    series: Singles
    """The rows projected on the jump, and its history and contrast."""
    series_history: Floats
    series_contrast: Floats
    excess: Floats
    loss: Floats


def new_buffer(width: int, settings: DetectorSettings) -> Buffer:
    """An empty buffer for rows of `width` values."""
    block = settings.scan_every
    capacity = settings.buffer_length // block * block
    status = np.zeros(1, _STATUS)
    status["block"], status["capacity"] = block, capacity
    status["min_segment"], status["noise_floor"] = settings.min_segment, settings.noise_floor
    status["threshold"] = math.log(settings.false_alarm_every)
    status["miss_rate"] = _MISS_SHARE * 2 * (1 - math.sqrt(settings.confidence))  # Of both sides.
    status["max_wait"] = min(settings.max_wait, capacity // 2)
    status["max_correlation"] = settings.max_correlation
    status["blur"], status["redundancy"] = settings.blur, 1.0
    status["warm_up"] = max(settings.warm_up, 2 * settings.min_segment)
    status["cliff_side"] = max(2 * settings.min_segment, _SHORTEST_CLIFF_SIDE)
    groups = math.ceil(width / LANES)
    channels = _aligned_zeros((SCAN_INFLATION + 1, groups * LANES))
    channels[ORIGIN, :width] = np.nan
    return Buffer(
        status=status,
        staged=_aligned_zeros((block + 2 * CONTEXT, groups * LANES)),
        # Groups a power of two apart would fight over the same cache sets.
        rows=_aligned_zeros((groups, capacity + 10, LANES), np.float32),
        sums=_aligned_zeros((capacity // block + 1, groups * LANES)),
        stamps=np.zeros((capacity + block + CONTEXT, 2)),
        channels=channels,
        subset_counts=log_subset_counts(width),
        finding=np.zeros(FINDING_HEAD + 3 * MOST_CHANNELS_LISTED),
    )


def save_buffer(buffer: Buffer) -> Arrays:
    """All that a new buffer of the same settings lacks. Padding is left out."""
    status, width = buffer.status[0], len(buffer.subset_counts) - 1
    rows = buffer.rows[:, : status["filled"]].transpose(1, 0, 2)
    progress = {name: buffer.status[name] for name, *_ in _PROGRESS}
    flat = rows.reshape(len(rows), buffer.sums.shape[1])
    return progress | _tables_in_use(buffer) | {"rows": flat[:, :width]}


def restore_buffer(buffer: Buffer, saved: Arrays) -> None:
    """Fill a new buffer from `save_buffer`. Kernels check no bounds, so this does."""
    copy_into({name: buffer.status[name] for name, *_ in _PROGRESS}, saved)
    status, width = buffer.status[0], len(buffer.subset_counts) - 1
    filled, block = status["filled"], status["block"]
    if not (
        0 <= filled <= min(status["capacity"], status["blocks"] * block)
        and filled % block == 0
        and 0 <= status["staged"] < block + CONTEXT
        and 0 <= status["candidate"] <= filled
        and status["searched"] >= 0
    ):
        raise StateError("the saved detector's counts of rows do not fit its settings")
    flat = np.zeros((filled, buffer.sums.shape[1]), np.float32)
    copy_into(_tables_in_use(buffer) | {"rows": flat[:, :width]}, saved)
    buffer.rows[:, :filled] = flat.reshape(filled, len(buffer.rows), LANES).transpose(1, 0, 2)


def _tables_in_use(buffer: Buffer) -> Arrays:
    status, width = buffer.status[0], len(buffer.subset_counts) - 1
    return {
        "staged rows": buffer.staged[: CONTEXT + status["staged"], :width],
        "sums": buffer.sums[: status["filled"] // status["block"] + 1, :width],
        "stamps": buffer.stamps[: status["filled"] + status["staged"]],
        "channels": buffer.channels[:, :width],
    }


def _aligned_zeros(
    shape: tuple[int, ...], kind: type[np.floating[Any]] = np.float64
) -> NDArray[Any]:
    """Start on a cache line, so that no group of lanes straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(kind).reshape(shape)


@exact_kernel
def new_workspace(buffer: Buffer) -> Workspace:
    """Uninitialised room that fits `buffer`."""
    capacity = buffer.rows.shape[1]
    small = np.empty((3, max(SUMMARY_SIZE, CONTRAST_SIZE), LANES))
    long = np.empty((2, capacity + 1))
    wide = np.empty((2, max(SUMMARY_SIZE, CONTRAST_SIZE), buffer.sums.shape[1]))
    series = np.empty((capacity, LANES), np.float32)
    return Workspace(wide[0], wide[1], small[0], series, small[1], small[2], long[0], long[1])
