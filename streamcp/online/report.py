"""Turn the change that a buffer has just confirmed into a `ChangePoint`."""

import math
from collections.abc import Callable, Iterable, Sequence

from streamcp.events import ChangePoint, event_id
from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats, step
from streamcp.online.buffer import FINDING_HEAD, ORIGIN, Buffer
from streamcp.online.sliding.contrast import AFTER, BEFORE, ERROR, SCORE, VARIANCE
from streamcp.online.sliding.direction import choose_penalty

METHOD = "likelihood-ratio"


def report(
    figures: Floats,
    stream: str,
    confidence: float,
    confirmed: tuple[int, float],
    names: Sequence[str],
    convert: Callable[[int, float], float] | None,
) -> ChangePoint:
    """`confirmed` is the count of samples seen and the time. `convert` restores a row's units."""
    finding = figures.tolist()
    index, time, low, low_time, high, high_time, jump_size, variance, end = finding[:FINDING_HEAD]
    listed = iter(finding[FINDING_HEAD : int(end)])
    moved: Iterable[tuple[float, float, float]] = zip(listed, listed, listed, strict=False)
    if convert:
        moved = [(j, convert(int(j), old), convert(int(j), new)) for j, old, new in moved]
    channels = [{"name": names[int(j)], "before": old, "after": new} for j, old, new in moved]
    index, time = int(index), _known(time)
    return ChangePoint.model_validate(
        {
            "id": event_id(stream, index, time),
            "stream": stream,
            "index": index,
            "time": time,
            "interval": {
                "low": int(low),
                "high": int(high),
                "low_time": _known(low_time),
                "high_time": _known(high_time),
                "margin": (high - low) / 2,
                "confidence": confidence,
                "method": METHOD,
            },
            "confirmed_index": confirmed[0],
            "confirmed_time": _known(confirmed[1]),
            "jump_size": jump_size,
            "variance": variance,
            "channels": channels,
        }
    )


def _known(time: float) -> float | None:
    return time if time == time else None


@step
def note_finding(buffer: Buffer, contrast: Floats) -> None:
    """Note three stamps, the jump's size and variance, and each listed channel with its means."""
    status, finding, scores = buffer.status[0], buffer.finding, contrast[SCORE]
    last = status.filled + status.staged - 1
    rows = status.split, max(status.low - status.blur, 0), min(status.high + status.blur, last)
    for place, row in enumerate(rows):
        finding[2 * place] = buffer.stamps[row, INDEX]
        finding[2 * place + 1] = buffer.stamps[row, TIME]
    before = buffer.stamps[max(status.low - 1, 0)]
    if status.blur == 0 and before[INDEX] + 1 < finding[2]:  # It may have come during an outage.
        finding[2], finding[3] = before[INDEX] + 1, before[TIME]

    cut, squared_size = choose_penalty(contrast) ** 2, 0.0
    for channel in range(len(scores)):
        if scores[channel] > cut:
            jump = contrast[AFTER, channel] - contrast[BEFORE, channel]
            squared_size += (jump * jump - contrast[ERROR, channel]) / contrast[VARIANCE, channel]
    finding[6] = math.sqrt(max(squared_size, 0.0))
    finding[7] = max(squared_size, 0.0) * status.difficulty

    # List the strongest channel, and others that pass what the largest of noise would reach.
    at, least, width = FINDING_HEAD, 0.0, len(buffer.subset_counts) - 1
    while at < len(finding):
        strongest = -1
        for channel in range(width):
            if scores[channel] > least:
                strongest, least = channel, scores[channel]
        if strongest < 0:
            break
        origin = buffer.channels[ORIGIN, strongest]
        finding[at] = strongest
        finding[at + 1] = origin + contrast[BEFORE, strongest]
        finding[at + 2] = origin + contrast[AFTER, strongest]
        scores[strongest], least = 0.0, 2 * math.log(width) + 4
        at += 3
    finding[8] = at
