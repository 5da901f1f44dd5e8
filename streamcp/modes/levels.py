"""Where a stream stood on each side of a change, and how well that is known."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.kernels.compiled import Floats, exact_kernel, step

MOST_ROWS = 256
"""Of each side. More would be out of date on a drifting channel."""
_BATCHES, _LONGEST_BATCH = 8, 32  # For the method of batch means.
_ROWS_FOR_FREEDOM = 64
_RESOLUTION = 1e-9  # Of a level: what is smaller is rounding error.
_FEWEST_FOR_SLOPE = 48
_MEAN, _COUNT, _SLOPE, _VARIANCE, _BATCH, _BATCH_VARIANCE, _MOMENTS = range(7)


class Sides(NamedTuple):
    """The last rows before a change and the first after it, as (rows, columns)."""

    before: Floats
    after: Floats
    least_error: Floats | float = 0.0
    """The variance of a level that no number of readings brings down, such as a last digit's."""
    is_under_way: bool = False
    """Whether the move goes on, so that `after` shows only its direction."""
    causes: Floats | None = None
    """The table of `find_causes`, where the columns share any."""


class Level(NamedTuple):
    """Each column's mean, or NaN. The columns' spreads follow them, as further columns."""

    mean: Floats
    error: Floats
    """The variance of that mean."""
    noise: Floats
    """The variance of one row."""
    rows: int
    rise: Floats
    """Of a straight line through the rows, from the first to the last."""
    rise_error: Floats


def freedom(rows: Floats) -> float:
    """The share of the columns that vary independently, by Satterthwaite's approximation."""
    rows = rows[-_ROWS_FOR_FREEDOM:]
    with np.errstate(all="ignore"):
        squares = np.nan_to_num(np.diff(rows, axis=0) ** 2, nan=0.0, posinf=0.0)
        squares /= squares.sum(axis=0) + 1e-300
    if len(squares) < 2 or not squares.any():
        return 1.0
    return min(float(squares.var(axis=0).sum() / (squares.sum(axis=1).var() + 1e-300)), 1.0)


def levels(sides: Sides, with_spread: bool) -> tuple[Level, Level]:
    """The level before a change and after it."""
    before, after = (
        _moments(np.ascontiguousarray(rows, np.float64), with_spread)
        for rows in (sides.before, sides.after)
    )
    least = np.zeros((2, sides.before.shape[1]))
    least[0], least[1] = sides.least_error, np.sqrt(sides.least_error)
    counts = before[_COUNT] + after[_COUNT]
    with np.errstate(all="ignore"):
        pooled = sum(side[_COUNT] * side[_VARIANCE] for side in (before, after)) / counts
        longer = np.where(before[_COUNT] >= after[_COUNT], before, after)
        inflation = np.fmax(longer[_BATCH] * longer[_BATCH_VARIANCE] / longer[_VARIANCE], 1.0)
        # Where batches differ as much as single rows do, the level wanders and no mean is sharp.
        persistence = (inflation - 1) / np.maximum(longer[_BATCH] - 1, 1.0)

        def level(side: Floats, rows: int) -> Level:
            noise = np.maximum(side[_VARIANCE], pooled)
            share = np.minimum(np.maximum(inflation / side[_COUNT], persistence**2), 1.0)
            error = noise * share + least.ravel() + (_RESOLUTION * side[_MEAN]) ** 2 + 1e-200
            rise_error = np.where(side[_COUNT] < _FEWEST_FOR_SLOPE, np.inf, 12 * error)
            return Level(side[_MEAN], error, noise, rows, side[_SLOPE] * side[_COUNT], rise_error)

        return level(before, len(sides.before)), level(after, len(sides.after))


@exact_kernel
def _moments(rows: Floats, with_spread: bool) -> Floats:
    width = rows.shape[1]
    figures, readings = np.zeros((_MOMENTS, 2 * width)), np.empty(len(rows))
    for column in range(width):
        count = 0
        for t in range(len(rows)):
            readings[count] = rows[t, column]
            count += math.isfinite(rows[t, column])
        _describe(readings[:count], figures, column)
        # The root of a move is nearly normal, and its mean follows the deviation.
        moves = max(count - 1, 0) if with_spread else 0
        for t in range(moves):
            readings[t] = math.sqrt(abs(readings[t + 1] - readings[t]))
        _describe(readings[:moves], figures, width + column)
    return figures


@step
def _describe(readings: Floats, figures: Floats, column: int) -> None:
    count, total = len(readings), 0.0
    for value in readings:
        total += value - readings[0]
    mean = readings[0] + total / count if count else np.nan
    batch = min(max(count // _BATCHES, 1), _LONGEST_BATCH)
    slope = squares = moving = moving_squares = 0.0
    for t in range(count if count >= _FEWEST_FOR_SLOPE else 0):
        slope += (readings[t] - mean) * (t - (count - 1) / 2) * 12 / (count**3 - count)
    for t in range(count):
        left = readings[t] - mean - slope * (t - (count - 1) / 2)
        squares += left**2
        moving += readings[t] - readings[t - batch] - slope * batch if t >= batch else left
        moving_squares += (moving / batch) ** 2 if t >= batch - 1 else 0.0
    figures[_MEAN, column], figures[_COUNT, column], figures[_BATCH, column] = mean, count, batch
    figures[_SLOPE, column] = slope
    figures[_VARIANCE, column] = squares / max(count - 1, 1)
    figures[_BATCH_VARIANCE, column] = moving_squares / max(count - batch + 1, 1)
