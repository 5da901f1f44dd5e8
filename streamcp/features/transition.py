"""Refit a change on the points themselves, which windows can only place to a second or two.

Each side is an autoregression of order 2 in every channel. Between the two may lie a transition,
which has its own. The change is at the split, or anywhere in the transition.
"""

from typing import NamedTuple

import numpy as np

from streamcp.features.autoregression import costs, running_sums
from streamcp.features.layout import Layout, still_of
from streamcp.features.rate import POINTS
from streamcp.intake.rows import INDEX
from streamcp.kernels.compiled import Floats, Integers

# All were set on the recordings of docs/activity.md. These are in windows.
_MARGIN = 1.15  # How far outside the windows' interval the change may yet be.
_CONTEXT, _LEAST_CONTEXT = 3.0, 0.6  # What lies on each side of that.
_SHORTEST_TRANSITION, _LONGEST_TRANSITION = 0.3, 2.5
_GRID = 1 / 16
_FEWEST_TO_FIT = 12  # In points.
_NOISE_FLOOR = 0.15  # As a share of the sensor's `still`.
# A cost is minus twice a log likelihood, for the mean channel and 64 points a window.
_TEMPERING = 1.5  # No gait is an autoregression, so the likelihood claims too much.
_TRANSITION_PRICE = 20.0
# The chances that the new activity starts where a transition begins, and where it ends. Otherwise
# it starts anywhere between. People count slowing down or getting up as part of what came before.
_AT_ITS_BEGINNING, _AT_ITS_END = 0.1, 0.4
_MOST_CHANNELS = 12


class Trace(NamedTuple):
    """Successive points, (channels, time), with their stamps and the points in a window."""

    points: Floats
    stamps: Floats
    length: int


class Span(NamedTuple):
    """A change's sample and the ends of its interval, as the windows gave them."""

    start: int
    low: int
    high: int
    moved: list[int]
    """The columns that changed."""


def refit(
    trace: Trace, layout: Layout, span: Span, previous: int, confidence: float
) -> Floats | None:
    """The stamps of the change and of its interval's ends; None if the trace is too short.

    `previous` is the sample of the change before.
    """
    start, low, high, earliest = trace.stamps[:, INDEX].searchsorted([*span[:3], previous]).tolist()
    margin, context, least, grid = (
        max(round(share * trace.length), 1) for share in (_MARGIN, _CONTEXT, _LEAST_CONTEXT, _GRID)
    )
    least, known = max(least, _FEWEST_TO_FIT), int(trace.stamps[:, INDEX].searchsorted(0))
    first = max(low - margin - context, min(earliest + least, low - least), known)
    end = min(high + margin + context, len(trace.stamps))
    splits = np.arange(
        max(low - margin, first + least, earliest + grid + 1), min(high + margin, end - least) + 1
    )
    if low < known + least or not len(splits) or start > splits[-1] + margin:
        return None

    sums = running_sums(_series(trace.points[:, first:end], layout, span.moved))

    def cost(starts: Integers, ends: Integers) -> Floats:
        return POINTS / trace.length * costs(sums, starts - first, ends - first, _NOISE_FLOOR**2)

    before, after = (
        cost(np.full_like(splits, first), splits),
        cost(splits, np.full_like(splits, end)),
    )
    kept = slice(int((before + after).argmin()) % grid, None, grid)
    splits, before, after = splits[kept], before[kept], after[kept]

    # Each hypothesis is the pair of splits at which the transition begins and ends.
    apart = splits - splits[:, None]
    shortest = max(_SHORTEST_TRANSITION * trace.length, _FEWEST_TO_FIT)
    begins, ends = np.nonzero((apart >= shortest) & (apart <= _LONGEST_TRANSITION * trace.length))
    between = cost(splits[begins], splits[ends])
    price = _TRANSITION_PRICE + 2 * _TEMPERING * np.log(len(splits) / 2)  # There are more of them.
    totals = np.append(before + after, before[begins] + between + after[ends] + price)
    begins, ends = (np.append(np.arange(len(splits)), side) for side in (begins, ends))
    away = np.maximum(np.maximum(splits[begins] - start, start - splits[ends]), 0)
    surprises = totals / (2 * _TEMPERING) + (2 * away / max(high - low, 1)) ** 2

    below = _chances(np.exp(surprises.min() - surprises), begins, ends, len(splits)).cumsum()
    levels = np.array([1, 1 - confidence, 1 + confidence]) / 2
    places = splits[below.searchsorted(levels * below[-1])] + [0, -grid, grid]
    return np.asarray(trace.stamps[places])


def _chances(weights: Floats, begins: Integers, ends: Integers, count: int) -> Floats:
    """For each split, the weight that the hypotheses give to it."""
    at_ends = np.bincount(begins, _AT_ITS_BEGINNING * weights, count)
    at_ends += np.bincount(ends, _AT_ITS_END * weights, count)
    each = (1 - _AT_ITS_BEGINNING - _AT_ITS_END) * weights / (ends - begins + 1)
    steps = np.bincount(begins, each, count + 1) - np.bincount(ends + 1, each, count + 1)
    return np.asarray(at_ends + steps.cumsum()[:-1].clip(0))


def _series(points: Floats, layout: Layout, moved: list[int]) -> Floats:
    """The watched channels, first those that moved, each in units of its `still`."""
    sensors = [layout.columns[column].sensor for column in moved] + layout.watched
    sizes = {channel: one.unit * still_of(one) for one in sensors for channel in one.channels}
    channels = list(sizes)[:_MOST_CHANNELS]
    return np.asarray(points[channels] / np.array([[sizes[channel]] for channel in channels]))
