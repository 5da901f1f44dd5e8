"""Refit a change on the points themselves, which windows can only place to a second or two.

Each side is an autoregression of order 2 in every channel. Between the two may lie a transition,
which has its own. The change is at the split, or anywhere in the transition.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcp.features.autoregression import Stretches, cost, stretches_of
from streamcp.features.layout import Layout, still_of
from streamcp.features.rate import POINTS
from streamcp.intake.rows import INDEX
from streamcp.kernels.compiled import Floats, Integers, exact_kernel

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
_UNTHINKABLE = 40.0  # A surprise whose weight would be lost in rounding.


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
    lowest = max(low - margin, first + least, earliest + grid + 1)
    highest = min(high + margin, end - least)
    if low < known + least or highest < lowest or start > highest + margin:
        return None

    series = _series(trace.points[:, first:end], layout, span.moved)
    stretches = stretches_of(series, _NOISE_FLOOR**2)
    best = _best_split(stretches, lowest - first, highest - first)
    splits = np.arange(lowest - first + best % grid, highest - first + 1, grid)
    surprises = _surprises(stretches, splits, trace.length, start - first, max(high - low, 1))
    below = _chances(surprises).cumsum()
    levels = [below[-1] * level / 2 for level in (1, 1 - confidence, 1 + confidence)]
    middle, lower, upper = (first + splits[below.searchsorted(levels)]).tolist()
    return trace.stamps.take([middle, lower - grid, upper + grid], axis=0)


@exact_kernel
def _best_split(stretches: Stretches, lowest: int, highest: int) -> int:
    """How far above `lowest` the split lies that fits best without a transition."""
    totals = np.empty(highest + 1 - lowest)
    for split in range(lowest, highest + 1):
        totals[split - lowest] = cost(stretches, 0, split) + cost(stretches, split, -1)
    return int(totals.argmin())


@exact_kernel
def _surprises(
    stretches: Stretches, splits: Integers, window: int, start: int, doubt: int
) -> Floats:
    """Minus the log chance that the transition begins (row) and ends (column) at these splits.

    On the diagonal there is none. The windows put the change at `start`, in an interval of `doubt`.
    """
    count, per_point = len(splits), POINTS / window
    shortest = max(_SHORTEST_TRANSITION * window, _FEWEST_TO_FIT)
    price = _TRANSITION_PRICE + 2 * _TEMPERING * math.log(count / 2)  # There are more of them.
    after, surprises = np.empty(count), np.full((count, count), np.inf)
    for row in range(count - 1, -1, -1):
        begin = splits[row]
        before, after[row] = cost(stretches, 0, begin), cost(stretches, begin, -1)
        for column in range(row, count):
            end, total = splits[column], per_point * (before + after[column])
            if shortest <= end - begin <= _LONGEST_TRANSITION * window:
                total += per_point * cost(stretches, begin, end) + price
            elif end > begin:
                continue
            away = max(begin - start, start - end, 0)
            surprises[row, column] = total / (2 * _TEMPERING) + (2 * away / doubt) ** 2
    return surprises


@exact_kernel
def _chances(surprises: Floats) -> Floats:
    """For each split, the weight that the hypotheses give to it."""
    chances, least = np.zeros(len(surprises)), surprises.min()
    for begin in range(len(chances)):
        for end in range(begin, len(chances)):
            if surprises[begin, end] - least < _UNTHINKABLE:
                weight = math.exp(least - surprises[begin, end])
                chances[begin] += _AT_ITS_BEGINNING * weight
                chances[end] += _AT_ITS_END * weight
                each = (1 - _AT_ITS_BEGINNING - _AT_ITS_END) * weight / (end - begin + 1)
                for between in range(begin, end + 1):
                    chances[between] += each
    return chances


def _series(points: Floats, layout: Layout, moved: list[int]) -> Floats:
    """The watched channels, first those that moved, each in units of its `still`."""
    sensors = dict.fromkeys([layout.columns[column].sensor for column in moved] + layout.watched)
    sizes = {channel: one.unit * still_of(one) for one in sensors for channel in one.channels}
    channels = list(sizes)[:_MOST_CHANNELS]
    series: Floats = points.take(channels, axis=0) / [[sizes[channel]] for channel in channels]
    return series
