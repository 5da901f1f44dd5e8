"""`segment`: all the changes in a whole recording, by Kaul and Michailidis's Algorithm 1."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamcp.events import MOST_CHANNELS_LISTED, ChangePoint, ChannelChange, Interval, event_id
from streamcp.online.detector import Detector
from streamcp.samples import read_samples
from streamcp.segment_settings import SegmentSettings
from streamcp.stats.offline.jumps import confidence_span
from streamcp.stats.offline.kfjs import kfjs_changes
from streamcp.stats.offline.paper import refit_changes
from streamcp.stats.offline.pruning import seeded_jumps
from streamcp.stats.offline.scaling import observed_means, scale_channels
from streamcp.stats.offline.wang_samworth import inspect_changes


def segment(
    X: Any,
    preliminary: str | Iterable[int] = "seeded",
    confidence: float = 0.95,
    regime: str = "auto",
    simultaneous: bool | Iterable[int] = False,
    *,
    times: Any = None,
    increments: str = "empirical",
    min_separation: int = 10,
    **settings: Any,
) -> list[ChangePoint]:
    """Find all the changes in a whole recording."""
    given = Detector(confidence, **settings)
    method = SegmentSettings.checked(
        preliminary=preliminary, regime=regime, increments=increments, min_separation=min_separation
    )
    values, seconds, names = read_samples(X, times, given.channels, flat_is_channel=True)
    if len(values) < 4:
        return []
    scaled = scale_channels(values, clip_spikes=method.preliminary == "seeded")
    if not len(scaled.columns):
        return []
    if method.preliminary == "seeded":
        jumps = seeded_jumps(scaled.values, given.settings.false_alarm_every, min_separation + 1)
    else:
        if method.preliminary == "kfjs":
            first = kfjs_changes(scaled.values, min_separation)
        elif isinstance(method.preliminary, str):
            first = inspect_changes(scaled.values, wild=method.preliminary != "inspect")
        else:
            first = [index for index in method.preliminary if 0 < index < len(values)]
        jumps = refit_changes(scaled.values, first, min_separation)
    edges = [0, *(jump.index for jump in jumps), len(values)]
    level = confidence ** (1 / max(len(jumps), 1)) if simultaneous else confidence

    def time(index: int) -> float | None:
        return None if seconds is None else float(seconds[index])

    events = []
    for k, jump in enumerate(jumps):
        span = confidence_span(jump, len(values), level, method.regime, method.increments)
        sides = slice(edges[k], jump.index), slice(jump.index, edges[k + 2])
        before, after = (observed_means(values[side]) for side in sides)
        moved = np.nan_to_num(
            np.abs(np.subtract(*(observed_means(scaled.values[s]) for s in sides)))
        )
        listed = scaled.columns[np.argsort(-moved)[:MOST_CHANNELS_LISTED]]
        events.append(
            ChangePoint(
                id=event_id(given.stream, jump.index, time(jump.index)),
                stream=given.stream,
                index=jump.index,
                time=time(jump.index),
                interval=Interval(
                    low=span.low,
                    high=span.high,
                    low_time=time(span.low),
                    high_time=time(span.high),
                    margin=span.margin,
                    confidence=confidence,
                    method=span.method,
                ),
                confirmed_index=None,
                confirmed_time=None,
                jump_size=jump.size,
                variance=jump.variance,
                channels=[
                    ChannelChange(
                        name=names[j] if names else str(j), before=before[j], after=after[j]
                    )
                    for j in listed
                ],
            )
        )
    return events
