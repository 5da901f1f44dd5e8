"""What a picture shows, whether matplotlib or a web page draws it."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamcp import describe
from streamcp.events import ChangePoint
from streamcp.plot.curves import Floats
from streamcp.plot.lanes import Lane, label, lanes_of
from streamcp.plot.outline import Outline

Clock = Literal["sample", "seconds", "date"]

AXIS_TITLES: dict[Clock, str] = {"sample": "sample", "seconds": "time (s)", "date": "time (UTC)"}
# Paul Tol's "muted" scheme, which colour-blind readers can tell apart, and which has no orange.
MODE_COLOURS = (
    "#88ccee", "#ddcc77", "#44aa99", "#cc6677", "#999933", "#aa4499",
    "#117733", "#332288", "#882255",
)  # fmt: skip
_MOST_LANES, _LANES_BESIDE_HEAT = 9, 5
_HEAT_ROWS, _HEAT_COLUMNS = 32, 400


@dataclass(frozen=True)
class Heat:
    """The channels that moved most: each cell's distance from its row's median, from -1 to 1."""

    caption: str
    labels: list[str]
    edges: Floats
    cells: Floats


@dataclass(frozen=True)
class Scene:
    title: str
    clock: Clock
    """What the positions below count."""
    step: int
    """Samples in a bin."""
    edges: Floats
    lanes: list[Lane]
    heat: Heat | None
    events: list[ChangePoint]
    marks: Floats
    """A row an event: where its interval starts, where it is, and where its interval ends."""
    borders: Floats
    """Where each segment starts, then where the last ends."""
    modes: list[int]
    """Of each segment; empty where the events have none."""

    def names(self) -> list[str]:
        """All the text that comes from the user."""
        heat_labels = self.heat.labels if self.heat else []
        return [self.title, *(lane.label for lane in self.lanes), *heat_labels]


def compose(outline: Outline, events: list[ChangePoint], stream: str = "") -> Scene:
    events = sorted(events, key=lambda event: event.index)
    indices, times = outline.edges()
    clock = _clock(times)
    edges = indices if clock == "sample" else times
    marks = np.array([_mark(event, clock, indices, edges) for event in events]).reshape(-1, 3)
    borders = np.concatenate([edges[:1], marks[:, 1], edges[-1:]])
    lanes, heat = [], None
    if outline.samples:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Empty channels.
            means = _means_between(borders, outline, edges)
            ranked = _by_movement(outline, events, means)
            crowded = len(ranked) > _MOST_LANES
            shown = ranked[:_LANES_BESIDE_HEAT] if crowded else ranked
            lanes = lanes_of(outline, sorted(shown), means, edges, borders, events)
            heat = _heat(outline, ranked, edges) if crowded else None
    title = _title(stream, len(events), outline.samples)
    known = [event.mode for event in events if event.mode]
    modes = [known[0].before, *(mode.after for mode in known)] if known else []
    modes = modes if len(known) == len(events) else []
    return Scene(title, clock, outline.step, edges, lanes, heat, events, marks, borders, modes)


def _title(stream: str, changes: int, samples: int) -> str:
    found = f"{changes:,} changes" if changes > 1 else "1 change" if changes else "no change"
    title = f"{found} in {samples:,} sample{'' if samples == 1 else 's'}"
    return f"{label(stream, 44)}: {title}" if stream else title


def _clock(times: Floats) -> Clock:
    """Time is the axis unless it is missing, runs backwards or is nearly all one gap."""
    if len(times) < 3 or not np.isfinite(times).all():
        return "sample"
    steps = np.diff(times)
    if steps.min() < 0 or steps.max() >= 0.9 * steps.sum():
        return "sample"
    return "date" if describe.is_date(times[0]) and describe.is_date(times[-1]) else "seconds"


def _mark(event: ChangePoint, clock: Clock, indices: Floats, edges: Floats) -> Floats:
    interval = event.interval
    own_times = [interval.low_time, event.time, interval.high_time]
    if clock != "sample" and None not in own_times:
        return np.array(own_times, dtype=float)
    return np.interp([interval.low, event.index, interval.high], indices, edges)


def _means_between(borders: Floats, outline: Outline, edges: Floats) -> Floats:
    """A row a segment. A bin that a border cuts is shared out between the two sides."""

    def within_segments(statistic: str) -> Floats:
        running = (np.append(0, np.cumsum(column)) for column in outline[statistic].T)
        return np.diff([np.interp(borders, edges, column) for column in running]).T

    return within_segments("total") / within_segments("count")


def _by_movement(outline: Outline, events: list[ChangePoint], means: Floats) -> list[int]:
    """Channels that events name come first, also by a window feature such as acc_x:high."""
    named: defaultdict[str, float] = defaultdict(float)
    known = set(outline.channels)
    for event in events:
        for rank, name in enumerate((channel.name for channel in event.channels), 1):
            named[name if name in known else name.rpartition(":")[0]] += 1 / rank
    spread = np.nanstd(outline["total"] / outline["count"], axis=0)
    moved = np.nan_to_num(np.nansum(np.abs(np.diff(means, axis=0)), axis=0) / spread)
    ranks = [(-named[name], -moved[channel]) for channel, name in enumerate(outline.channels)]
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _heat(outline: Outline, ranked: list[int], edges: Floats) -> Heat:
    rows = ranked[:_HEAT_ROWS]
    starts = np.arange(0, outline.bins, -(-outline.bins // _HEAT_COLUMNS))
    total, count = (np.add.reduceat(outline[name][:, rows], starts) for name in ("total", "count"))
    away = total / count - np.nanmedian(total / count, axis=0)
    # Full colour is a row's own extreme, but far above its noise, so that quiet rows stay pale.
    noise = np.nanmedian(np.abs(np.diff(away, axis=0)), axis=0)
    full = np.fmax(np.nanquantile(np.abs(away), 0.99, axis=0), 8 * noise)
    cells = np.clip(away / np.where(full > 0, full, 1), -1, 1).T
    caption = (
        f"{len(rows)} of {len(ranked):,} channels, those that moved most first: "
        "below (blue) and above (red) their medians"
    )
    labels = [label(outline.channels[row]) for row in rows]
    return Heat(caption, labels, np.append(edges[starts], edges[-1]), cells)
