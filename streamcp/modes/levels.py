"""Where a stream stood on each side of a change, and how well that is known."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.kernels.compiled import Floats, exact_kernel, step

# The figures of a level, which is (figures, columns). The columns' spreads follow them, as further
# columns. One without readings has NaN for its mean.
(
    MEAN,
    ERROR,  # The variance of that mean.
    NOISE,  # The variance of one row.
    RISE,  # Of a straight line through the rows, from the first to the last.
    RISE_ERROR,
    LEVEL_SIZE,
) = range(6)

MOST_ROWS = 256
"""Of each side. More would be out of date on a drifting channel."""
_BATCHES, _LONGEST_BATCH = 8, 32  # For the method of batch means.
_RESOLUTION = 1e-9  # Of a level: what is smaller is rounding error.
_FEWEST_FOR_SLOPE = 48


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


class _Moments(NamedTuple):
    readings: int
    mean: float
    slope: float
    variance: float
    batch: int
    batch_variance: float
    """That of the mean of so many readings in a row."""


def levels(sides: Sides, with_spread: bool) -> tuple[Floats, Floats]:
    """The level before a change and after it."""
    least_error = np.empty(sides.before.shape[1])
    least_error[:] = sides.least_error
    found = _levels(as_table(sides.before), as_table(sides.after), least_error, with_spread)
    return found[0], found[1]


def as_table(rows: Floats) -> Floats:
    """In the one layout for which the kernels are compiled."""
    is_ready = rows.dtype == np.float64 and rows.flags.carray
    return rows if is_ready else np.array(rows, np.float64, order="C")


@exact_kernel
def _levels(before: Floats, after: Floats, least_error: Floats, with_spread: bool) -> Floats:
    width = len(least_error)
    found, readings = np.empty((2, LEVEL_SIZE, 2 * width)), np.empty(len(before) + len(after))
    for column in range(2 * width):
        own, is_spread = column % width, column >= width
        end = len(readings) if with_spread or not is_spread else 0
        first = _describe(readings[: _collect(before[:end], own, is_spread, readings)])
        second = _describe(readings[: _collect(after[:end], own, is_spread, readings)])
        least = math.sqrt(least_error[own]) if is_spread else least_error[own]
        _write_level(first, second, True, least, found[0, :, column])
        _write_level(second, first, False, least, found[1, :, column])
    return found


@step
def _collect(rows: Floats, column: int, is_spread: bool, readings: Floats) -> int:
    """Copy a column's readings, or the roots of their moves. Return how many there are."""
    count = 0
    for t in range(len(rows)):
        readings[count] = rows[t, column]
        count += math.isfinite(rows[t, column])
    if not is_spread:
        return count
    # The root of a move is nearly normal, and its mean follows the deviation.
    for t in range(count - 1):
        readings[t] = math.sqrt(abs(readings[t + 1] - readings[t]))
    return max(count - 1, 0)


@step
def _describe(readings: Floats) -> _Moments:
    count, middle, total, tilt = len(readings), (len(readings) - 1) / 2, 0.0, 0.0
    for t in range(count):
        total += readings[t] - readings[0]
        tilt += (readings[t] - readings[0]) * (t - middle)
    mean = readings[0] + total / count if count else np.nan
    slope = tilt * 12 / (count * count * count - count) if count >= _FEWEST_FOR_SLOPE else 0.0
    batch = min(max(count // _BATCHES, 1), _LONGEST_BATCH)
    squares = moving = moving_squares = 0.0
    for t in range(count):
        readings[t] = left = readings[t] - mean - slope * (t - middle)
        squares += left * left
        moving += left - readings[t - batch] if t >= batch else left
        moving_squares += moving * moving if t >= batch - 1 else 0.0
    batch_variance = moving_squares / (batch * batch * max(count - batch + 1, 1))
    return _Moments(count, mean, slope, squares / max(count - 1, 1), batch, batch_variance)


@step
def _write_level(
    own: _Moments, other: _Moments, wins_ties: bool, least_error: float, figures: Floats
) -> None:
    """The longer side tells the dependence between readings, and neither is quieter than both."""
    count = own.readings
    longer = own if count + wins_ties > other.readings else other
    inflation = longer.batch * longer.batch_variance / longer.variance
    inflation = inflation if inflation > 1 else 1.0
    # Where batches differ as much as single rows do, the level wanders and no mean is sharp.
    persistence = (inflation - 1) / max(longer.batch - 1, 1)
    share = min(max(inflation / count, persistence * persistence), 1.0)
    pooled = (count * own.variance + other.readings * other.variance) / (count + other.readings)
    noise, rounding = own.variance if own.variance > pooled else pooled, _RESOLUTION * own.mean
    error = noise * share + least_error + rounding * rounding + 1e-200
    figures[MEAN], figures[ERROR], figures[NOISE] = own.mean, error, noise
    figures[RISE] = own.slope * count
    figures[RISE_ERROR] = np.inf if count < _FEWEST_FOR_SLOPE else 12 * error
