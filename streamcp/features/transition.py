"""Refit a change on the points themselves, which windows can only place to a second or two.

Each side is an autoregression of order 2 in every channel. Between the two may lie a transition,
which has its own. The change is at the split, or anywhere in the transition.
"""

from typing import NamedTuple

import numpy as np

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
_NOISE_FLOOR = 0.3  # As a share of the sensor's `still`.
# A cost is minus twice a log likelihood, for the mean channel and 64 points a window.
_TEMPERING = 1.5  # No gait is an autoregression, so the likelihood claims too much.
_TRANSITION_PRICE = 20.0
_AT_AN_END = 0.5  # The chance that a transition belongs wholly to one of the two activities.
_MOST_CHANNELS = 12
_ROUNDING = 1e-10  # Of a channel's variance.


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

    sums, floors = _running_sums(trace.points[:, first:end], layout, span.moved)
    scale = POINTS / trace.length
    heads = sums[:, :, splits - first - 3]
    before, after = (scale * _cost(part, floors) for part in (heads, sums[:, :, -1:] - heads))
    kept = slice(int((before + after).argmin()) % grid, None, grid)
    splits, heads, before, after = splits[kept], heads[:, :, kept], before[kept], after[kept]

    # Each hypothesis is the pair of splits at which the transition begins and ends.
    apart = splits - splits[:, None]
    shortest = max(_SHORTEST_TRANSITION * trace.length, _FEWEST_TO_FIT)
    begins, ends = np.nonzero((apart >= shortest) & (apart <= _LONGEST_TRANSITION * trace.length))
    between = scale * _cost(heads.take(ends, 2) - heads.take(begins, 2), floors)
    price = _TRANSITION_PRICE + 2 * _TEMPERING * np.log(len(splits) / 2)  # There are more of them.
    costs = np.append(before + after, before[begins] + between + after[ends] + price)
    begins, ends = (np.append(np.arange(len(splits)), side) for side in (begins, ends))
    away = np.maximum(np.maximum(splits[begins] - start, start - splits[ends]), 0)
    surprises = costs / (2 * _TEMPERING) + (2 * away / max(high - low, 1)) ** 2

    below = _chances(np.exp(surprises.min() - surprises), begins, ends, len(splits)).cumsum()
    levels = np.array([1, 1 - confidence, 1 + confidence]) / 2
    places = splits[below.searchsorted(levels * below[-1])] + [0, -grid, grid]
    return np.asarray(trace.stamps[places])


def _chances(weights: Floats, begins: Integers, ends: Integers, count: int) -> Floats:
    """For each split, the weight that the hypotheses give to it."""
    at_ends = np.bincount(begins, weights, count) + np.bincount(ends, weights, count)
    each = weights / (ends - begins + 1)
    steps = np.bincount(begins, each, count + 1) - np.bincount(ends + 1, each, count + 1)
    return np.asarray(_AT_AN_END / 2 * at_ends + (1 - _AT_AN_END) * steps.cumsum()[:-1].clip(0))


def _running_sums(points: Floats, layout: Layout, moved: list[int]) -> tuple[Floats, Floats]:
    """The sums of products of each point and the two before it, and each channel's least noise."""
    sensors = [layout.columns[column].sensor for column in moved] + layout.watched
    sizes = {channel: one.unit * still_of(one) for one in sensors for channel in one.channels}
    channels = list(sizes)[:_MOST_CHANNELS]
    series = points[channels] / np.array([sizes[channel] for channel in channels])[:, None]
    is_there = series == series
    series = np.where(is_there, series, 0.0)
    series -= (series.sum(axis=1) / np.maximum(is_there.sum(axis=1), 1))[:, None]
    present = is_there[:, 2:] & is_there[:, 1:-1] & is_there[:, :-2]
    now, last, older = series[:, 2:] * present, series[:, 1:-1] * present, series[:, :-2] * present
    terms = present, last, older, now, last**2, last * older, older**2, last * now, older * now
    sums = np.stack([*terms, now**2]).cumsum(axis=2)
    return sums, _NOISE_FLOOR**2 + _ROUNDING * sums[-1, :, -1:] / series.shape[1]


def _cost(sums: Floats, floors: Floats) -> Floats:
    """Of the least squares fit to each stretch, from its sums. The floor is also a ridge."""
    count, last, older, now, last_2, last_older, older_2, last_now, older_now, now_2 = sums
    per_count, ridge = 1 / np.maximum(count, 1), floors * (count + 1)
    mean_last, mean_older = last * per_count, older * per_count
    last_2, older_2 = last_2 - last * mean_last + ridge, older_2 - older * mean_older + ridge
    last_older = last_older - older * mean_last
    last_now, older_now = last_now - now * mean_last, older_now - now * mean_older
    slope = last_older / last_2
    left = now_2 - now * now * per_count - last_now**2 / last_2
    left -= (older_now - slope * last_now) ** 2 / np.maximum(older_2 - slope * last_older, ridge)
    noise = np.maximum(left, 0.0) / np.maximum(count - 3, 1) + floors
    return np.asarray((count * np.log(noise)).mean(axis=0))
