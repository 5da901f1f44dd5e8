"""The channels of a picture, each on its own scale, with the mean fitted to each segment."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamcp import describe
from streamcp.events import ChangePoint
from streamcp.plot.curves import MOST_POINTS, Floats, fit_curves
from streamcp.plot.outline import Outline

_LONGEST_LABEL = 28


@dataclass(frozen=True)
class Lane:
    """One channel, scaled from 0 at the bottom of its lane to 1 at the top."""

    label: str
    limits: tuple[str, str]
    """The bottom and the top, in the input's units."""
    low: Floats
    high: Floats
    curves: list[Floats]
    """The fitted mean of each segment, as rows of position and level."""


def label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """Names tend to differ at either end, so a long one loses its middle."""
    text, half = describe.printable(name), longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"


def lanes_of(
    outline: Outline,
    channels: list[int],
    means: Floats,
    edges: Floats,
    borders: Floats,
    events: list[ChangePoint],
) -> list[Lane]:
    lanes, scales = zip(*(_lane(outline, one, means[:, one]) for one in channels), strict=True)
    bins = outline["total"][:, channels] / outline["count"][:, channels]
    bins, flat = (
        np.column_stack([scaled(column) for scaled, column in zip(scales, table.T, strict=True)])
        for table in (bins, means[:, channels])
    )
    for segment, (start, end) in enumerate(pairwise(borders.tolist())):
        is_gradual = segment > 0 and events[segment - 1].kind == "gradual"
        positions, points = _points_between(start, end, edges, bins)
        positions = np.concatenate([[start], positions[1:-1], [end]])
        for lane, curve, mean in zip(
            lanes, fit_curves(points, is_gradual), flat[segment], strict=True
        ):
            line = [(start, end), (mean, mean)] if curve is None else [positions, curve.clip(0, 1)]
            lane.curves.append(np.column_stack(line))
    return list(lanes)


def _points_between(start: float, end: float, edges: Floats, bins: Floats) -> tuple[Floats, Floats]:
    """The positions and means of a few runs of the bins that lie wholly within a segment."""
    first, last = int(edges.searchsorted(start)), int(edges.searchsorted(end, "right")) - 1
    if last <= first:
        return edges[:0], bins[:0]
    cuts = np.linspace(first, last, min(last - first, MOST_POINTS) + 1).astype(int)
    totals, counts = (
        np.add.reduceat(table, cuts[:-1] - first, dtype=float)
        for table in (np.nan_to_num(bins[first:last]), ~np.isnan(bins[first:last]))
    )
    return (edges[cuts[:-1]] + edges[cuts[1:] - 1]) / 2, totals / counts


def _lane(outline: Outline, channel: int, means: Floats) -> tuple[Lane, Callable[[Floats], Floats]]:
    """A lane without its curves, and the way from the channel's units into it."""
    low, high = outline["low"][:, channel], outline["high"][:, channel]
    least, most = float(np.nanmin(low)), float(np.nanmax(high))
    # A spike runs into the lane's edge, or it would flatten everything else.
    usual = np.append(means, [np.nanquantile(low, 0.02), np.nanquantile(high, 0.98)])
    floor, ceiling = float(np.nanmin(usual)), float(np.nanmax(usual))
    if (room := ceiling - floor) > 0:
        least, most = max(least, floor - room), min(most, ceiling + room)

    def scaled(values: Floats) -> Floats:
        if not most > least:
            return values * 0 + 0.5
        return np.clip((values - least) / (most - least), 0, 1)

    limits = ("", "") if np.isnan(least) else describe.apart(least, most)
    return Lane(label(outline.channels[channel]), limits, scaled(low), scaled(high), []), scaled
