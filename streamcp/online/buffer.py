"""The sliding buffer: the rows since the last change, and what has been learnt of their noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.settings import DetectorSettings
from streamcp.stats.compiled import Floats, Singles, kernel
from streamcp.stats.sliding.contrast import CONTRAST_SIZE
from streamcp.stats.sliding.dependence import SUMMARY_SIZE, remember, summarise
from streamcp.stats.sliding.evidence import LEVELS, log_subset_counts
from streamcp.stats.sliding.spikes import CONTEXT, clip_spikes

# The rows of `Buffer.channels`.
ORIGIN, ROUGHNESS, SCAN_VARIANCE, SCAN_INFLATION = 0, 1, 2, 3
# The columns of `Buffer.stamps`.
INDEX, TIME = 0, 1

LARGEST_VALUE = 1e30
"""Anything beyond this is an instrument's code for "no reading", and counts as missing."""
_DRIFT_IN_STEPS = 4096.0  # float32 then still resolves a two-thousandth of a step.

STATUS = np.dtype(
    [
        # The settings, in rows.
        ("block", "<i8"),
        ("capacity", "<i8"),
        ("min_segment", "<i8"),
        ("blur", "<i8"),
        ("threshold", "<f8"),
        ("tail", "<f8"),
        ("patience", "<f8"),
        ("noise_floor", "<f8"),
        ("max_correlation", "<f8"),
        # Progress.
        ("filled", "<i8"),
        ("staged", "<i8"),
        ("blocks", "<i8"),
        ("since_change", "<i8"),
        ("refresh_at", "<i8"),
        ("candidate", "<i8"),
        ("due", "<i8"),
        ("bar", "<f8"),
        ("flushed_at", "<i8"),
        # The last change found.
        ("split", "<i8"),
        ("low", "<i8"),
        ("high", "<i8"),
        ("difficulty", "<f8"),
    ]
)


class Buffer(NamedTuple):
    """All that the kernels keep for one stream."""

    status: NDArray[Any]
    """One STATUS record."""
    staged: Floats
    """Rows that wait for a full block and for their context, flattened."""
    rows: Singles
    """Clipped values less the channel's origin: (channels, time), so that refits vectorise."""
    sums: Floats
    """Running sums of `rows` at each block's start: (blocks, channels), so that scans do."""
    stamps: Floats
    """The input index and the time of each row, staged ones too."""
    channels: Floats
    history: Floats
    """Each channel's dependence, summarised over rows that have left the buffer."""
    redundancy: Floats
    """For each level of sparsity, how many channels were last found to act as one."""
    subset_counts: Floats
    contrast: Floats
    scratch: Floats


def new_buffer(width: int, settings: DetectorSettings) -> Buffer:
    """An empty buffer for rows of `width` values."""
    block = settings.scan_every
    capacity = settings.buffer_length // block * block
    status = np.zeros(1, STATUS)
    status["block"], status["capacity"] = block, capacity
    status["min_segment"], status["noise_floor"] = settings.min_segment, settings.noise_floor
    status["threshold"] = math.log(settings.false_alarm_every)
    status["tail"] = 1 - math.sqrt(settings.confidence)  # Each side may miss, independently.
    status["patience"], status["max_correlation"] = 80, settings.max_correlation
    if settings.window_seconds:
        # A window feels a change from the moment that its edge, not its centre, reaches it.
        status["blur"] = math.ceil((settings.window_seconds / settings.hop_seconds + 1) / 2)
    channels = np.zeros((4, width))
    channels[ORIGIN] = np.nan
    return Buffer(
        status=status,
        staged=np.zeros((block + 2 * CONTEXT) * width),
        # Rows a power of two apart would fight over the same cache sets.
        rows=np.zeros((width, capacity + 16), np.float32),
        sums=np.zeros((capacity // block + 1, width)),
        stamps=np.zeros((capacity + block + CONTEXT, 2)),
        channels=channels,
        history=np.zeros((width, SUMMARY_SIZE)),
        redundancy=np.ones(LEVELS),
        subset_counts=log_subset_counts(width),
        contrast=np.zeros((CONTRAST_SIZE, width)),
        scratch=np.zeros(block * width),
    )


def parts_in_use(buffer: Buffer) -> dict[str, NDArray[Any]]:
    """Views of all that must be saved."""
    status = buffer.status[0]
    return {
        "status": buffer.status,
        "staged": buffer.staged[: (CONTEXT + status["staged"]) * len(buffer.rows)],
        "rows": buffer.rows[:, : status["filled"]],
        "sums": buffer.sums[: status["filled"] // status["block"] + 1],
        "stamps": buffer.stamps[: status["filled"] + status["staged"]],
        "channels": buffer.channels,
        "history": buffer.history,
        "redundancy": buffer.redundancy,
    }


@kernel
def append_block(buffer: Buffer) -> None:
    """Move the staged block into the buffer, its spikes clipped."""
    status, staged, clipped = buffer.status[0], buffer.staged, buffer.scratch
    rows, sums, channels = buffer.rows, buffer.sums, buffer.channels
    width, block, filled = len(rows), status.block, status.filled
    context = CONTEXT * width
    if status.blocks == 0:  # The first rows have no past, so later ones stand in for it.
        for i in range(context):
            staged[i] = staged[2 * context + i]
    clip_spikes(staged, channels[ROUGHNESS], status.blocks * block, clipped)
    for i in range(2 * context):
        staged[i] = staged[np.uint64(block * width + i)]

    done = filled // block
    for channel in range(width):
        origin = channels[ORIGIN, channel]
        last = clipped[np.uint64((block - 1) * width + channel)]
        step = (last - clipped[np.uint64((block - 2) * width + channel)]) ** 2
        scale = (
            min(step, channels[ROUGHNESS, channel]) if step > 0 else channels[ROUGHNESS, channel]
        )
        if origin != origin or (last - origin) ** 2 > _DRIFT_IN_STEPS**2 * scale:
            origin = _move_origin(buffer, channel)
        total, missing = 0.0, 0
        for row in range(block):
            value = clipped[np.uint64(row * width + channel)] - origin
            rows[channel, np.uint64(filled + row)] = value
            total += value if value == value else 0.0
            missing += 0 if value == value else 1
        if missing and filled:  # The scan sees a missing value as the mean so far.
            total += missing * sums[done, channel] / filled
        sums[done + 1, channel] = sums[done, channel] + total
    status.filled += block
    status.staged -= block
    status.blocks += 1


@kernel
def _move_origin(buffer: Buffer, channel: int) -> float:
    """Make the channel's newest value its origin, so that float32 keeps the noise around it."""
    status, width = buffer.status[0], len(buffer.rows)
    old = new = buffer.channels[ORIGIN, channel]
    for row in range(status.block):
        value = buffer.scratch[row * width + channel]
        new = value if value == value else new
    if old == old:
        for t in range(status.filled):
            buffer.rows[channel, t] -= np.float32(new - old)
        for done in range(status.filled // status.block + 1):
            buffer.sums[done, channel] -= (new - old) * done * status.block
    buffer.channels[ORIGIN, channel] = new
    return float(new)


@kernel
def drop_rows(buffer: Buffer, count: int, settled: int) -> None:
    """Drop `count` rows (whole blocks), having learnt from the first `settled`, free of change."""
    status, rows, sums, stamps = buffer.status[0], buffer.rows, buffer.sums, buffer.stamps
    kept, blocks = status.filled - count, count // status.block
    summary, residuals = np.empty(SUMMARY_SIZE), np.empty(settled)
    for channel in range(len(rows)):
        row = rows[channel]
        for i in range(SUMMARY_SIZE):
            summary[i] = 0.0
        summarise(row[:settled], residuals, summary)
        remember(buffer.history[channel], summary, min(1.0, count / max(settled, 1)))
        # In pieces that do not overlap, or the copy would not vectorise.
        for start in range(0, kept, max(count, 1)):
            source, target = row[count + start :], row[start:]
            for t in range(min(count, kept - start)):
                target[t] = source[t]
    base = buffer.scratch
    for channel in range(len(rows)):
        base[channel] = sums[blocks, channel]
    for done in range(kept // status.block + 1):
        for channel in range(len(rows)):
            sums[done, channel] = sums[np.uint64(blocks + done), channel] - base[channel]
    for t in range(kept + status.staged):
        stamps[t, INDEX] = stamps[np.uint64(count + t), INDEX]
        stamps[t, TIME] = stamps[np.uint64(count + t), TIME]
    status.filled = kept
    status.since_change += count
    status.candidate = max(status.candidate - count, 0)
    status.due -= count
    status.refresh_at -= count
