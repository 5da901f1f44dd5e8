"""Decide when to scan, when to look closer, and when a change is confirmed."""

from streamcp.kernels.compiled import step
from streamcp.kernels.lanes import LANES, anywhere, larger, load, spread
from streamcp.online.buffer import ROUGHNESS, SCAN_INFLATION, SCAN_VARIANCE, Buffer, Workspace
from streamcp.online.examine import (
    NOTHING,
    SIGNIFICANT,
    end_of_excursion,
    examine,
    place_cliff,
)
from streamcp.online.fit import Stretch, first_rows
from streamcp.online.intake import drop_rows
from streamcp.online.report import note_finding
from streamcp.online.scan import find_cliff, likeliest_split, scan
from streamcp.online.sliding.contrast import SCORE
from streamcp.online.sliding.dependence import SUMMARY_SIZE
from streamcp.online.sliding.evidence import LEVELS

_PATIENCE = 80.0
"""The rows awaited after a change, in units of sigma^2 / xi^2: several widths of its interval."""
_STRICTER = 2.0
"""Looks that choose both ends of a stretch, or know nothing of the noise, need more evidence."""
_SUSPICIOUS_INFLATION = 3.0


@step
def look(buffer: Buffer, work: Workspace, end: int, last_chance: bool) -> bool:
    """Look at the first `end` rows. If a change is confirmed, note it and begin a new segment.

    With `last_chance` no more rows will follow, so a significant change is confirmed as it is.
    """
    status = buffer.status[0]
    if status.blocks * status.block < status.warm_up or end < 4:
        return False
    if not (_confirm_by_means(buffer, work, end, last_chance) or _confirm_cliff(buffer, work, end)):
        if not (last_chance or status.candidate):
            _look_afresh(buffer, work)
        return False
    is_new = status.since_change + status.split >= status.min_segment  # Not the last one's tail.
    note_finding(buffer, work.contrast)
    _begin_segment(buffer, work)
    return bool(is_new)


@step
def _confirm_by_means(buffer: Buffer, work: Workspace, end: int, last_chance: bool) -> bool:
    """Scan, or return to the candidate once it is due. A young change must pass on two looks."""
    status = buffer.status[0]
    split = earlier = status.candidate
    found = 0.0
    if earlier and end < status.due and not last_chance:
        return False
    if not earlier:
        if status.bar == 0:  # The very first look knows the noise from differences alone.
            for channel in range(buffer.channels.shape[1]):
                buffer.channels[SCAN_VARIANCE, channel] = buffer.channels[ROUGHNESS, channel]
                buffer.channels[SCAN_INFLATION, channel] = 1.0
        status.bar = max(0.97 * status.bar, 0.8 * status.threshold)
        refresh = last_chance or end >= status.refresh_at
        split, found = scan(buffer, work.contrast, 0.0 if refresh else status.bar, refresh)
        if found <= status.bar and not refresh:
            return False
    status.refresh_at = end + min(3 * end, status.capacity // 2)

    whole = first_rows(end)
    verdict = examine(buffer, work, whole, split, status.threshold, found > 3 * status.threshold)
    later = status.split
    if earlier and (verdict == NOTHING or later >= earlier + 2 * status.min_segment):
        # The level went back, or on to another: the candidate has all that it will ever get.
        stop = end_of_excursion(buffer, work, earlier, end) if verdict == NOTHING else later
        threshold = status.threshold * (_STRICTER if verdict == NOTHING else 1.0)
        if earlier + status.min_segment <= stop < end:
            part = first_rows(stop)
            if examine(buffer, work, part, earlier, threshold, False) == SIGNIFICANT:
                return True
        if verdict != NOTHING:
            verdict = examine(buffer, work, whole, later, status.threshold, False)

    wanted, age = min(_PATIENCE * status.difficulty, status.max_wait), end - status.split
    # An old change is spared its second look, unless that costs a single row.
    has_lasted = earlier != 0 or (age >= 3 * status.min_segment and status.block > 1)
    if verdict == SIGNIFICANT and (last_chance or (has_lasted and age >= wanted)):
        return True
    if verdict == NOTHING or last_chance:
        # The noise has just been measured anew: ask for more than the scan would now find.
        status.bar = max(1.1 * scan(buffer, work.contrast, 0.0, True)[1], 0.8 * status.threshold)
        status.candidate = 0
    else:  # Come back when it should be ripe, or sooner, before that guess is stale.
        status.candidate = status.split
        status.due = status.split + max(int(min(wanted, 2.5 * age)), status.min_segment)
    return False


@step
def _confirm_cliff(buffer: Buffer, work: Workspace, end: int) -> bool:
    """Confirm a sudden step on its own neighbourhood, or first a candidate that came before it."""
    status = buffer.status[0]
    channel, split, surprise = find_cliff(buffer, end)
    if surprise == 0:
        return False
    earlier, status.candidate = status.candidate, 0
    if 0 < earlier <= split - 2 * status.min_segment:  # The cliff will be found again.
        part = first_rows(split)
        return examine(buffer, work, part, earlier, status.threshold, False) == SIGNIFICANT
    status.searched = split + 1
    remote = max(split - 2 * status.cliff_side, 0) // status.block * status.block
    drop_rows(buffer, remote, remote, work.summary)
    return place_cliff(buffer, work, end - remote, split - remote, channel, 2 * surprise)


@step
def _look_afresh(buffer: Buffer, work: Workspace) -> None:
    """Now and then, judge the latest rows as if nothing had come before.

    A missed change looks like persistent noise, which hides the next change, and so on for ever.
    One that stands out by itself breaks that spell: what was learnt of its channels is forgotten.
    """
    status, channels = buffer.status[0], buffer.channels
    period = max(16 * status.min_segment // status.block, 4)
    if status.blocks % period or not _seems_persistent(buffer):
        return
    first_block = max(status.filled // status.block - (period << status.blocks // period % 3), 0)
    start = first_block * status.block
    if status.filled - start < max(2 * status.min_segment, 2 * status.block):
        return
    for row in range(SUMMARY_SIZE):
        for channel in range(channels.shape[1]):
            work.no_history[row, channel] = 0.0
    stretch = Stretch(start, status.filled - start, True)
    split = likeliest_split(buffer, first_block)
    if examine(buffer, work, stretch, split, _STRICTER * status.threshold, False) != SIGNIFICANT:
        return
    for channel in range(channels.shape[1]):
        for row in range(SUMMARY_SIZE if work.contrast[SCORE, channel] > 9 else 0):
            channels[row, channel] = 0.0
    drop_rows(buffer, start, 0, work.summary)
    status.candidate, status.due = status.split, 0


@step
def _seems_persistent(buffer: Buffer) -> bool:
    most = spread(0.0)
    for first in range(0, buffer.channels.shape[1], LANES):
        most = larger(load(buffer.channels, SCAN_INFLATION, first), most)
    return anywhere(most > _SUSPICIOUS_INFLATION)


@step
def _begin_segment(buffer: Buffer, work: Workspace) -> None:
    """Drop the rows up to the end of the last change's interval."""
    status = buffer.status[0]
    blocks = (status.high + status.blur + status.block - 1) // status.block
    status.since_change = -status.split
    settled = max(status.low - status.blur, 0)
    drop_rows(buffer, min(blocks * status.block, status.filled), settled, work.summary)
    status.candidate, status.bar = 0, status.threshold
    status.refresh_at = 8 * status.min_segment
    for level in range(LEVELS):
        status.redundancy[level] = 1.0
