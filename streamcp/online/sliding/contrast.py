"""Compare the two sides of a split, channel by channel."""

import numpy as np

from streamcp.kernels.compiled import Floats, Singles, step
from streamcp.kernels.lanes import larger, log, smaller, store, where
from streamcp.online.sliding.dependence import clear, inflation, summarise

# The rows of a contrast, which has a column for each channel.
BEFORE, AFTER = 0, 1
VARIANCE = 2
"""The variance of the noise, pooled over both sides."""
ERROR_BEFORE, ERROR_AFTER = 3, 4
"""The variance of each side's mean, from that side's own noise."""
INFLATION = 5
ERROR = 6
"""The variance of AFTER - BEFORE if nothing changed; infinite where a side has no values."""
SCORE = 7
"""The jump over its standard error, squared and mapped from Student's law to the normal."""
CONTRAST_SIZE = 8

_LEAST_FREEDOM = 8.0
_RESOLUTION = 1e-12  # Noiseless data gets noise of a millionth of its jump.


@step
def compare_sides(
    series: Singles,
    split: int,
    end: int,
    history: Floats,
    first: int,
    noise_floor: float,
    most_correlation: float,
    recent: Floats,
    contrast: Floats,
) -> None:
    """Fill one group of `contrast`. A side is never taken to be quieter than both together."""
    clear(recent)
    left, before, left_squares = summarise(series, 0, split, recent)
    right, after, right_squares = summarise(series, split, end, recent)
    ratio, doubt = inflation(recent, history, first, most_correlation)
    jump = after - before
    usable = (left >= 2) & (right >= 2) & (jump != 0)
    least = _RESOLUTION * jump * jump + 1e-150
    per_left, per_right = 1 / larger(left, 1.0), 1 / larger(right, 1.0)

    # Persistent noise hides part of its variance in the mean of a short stretch.
    left_freedom = larger(left - ratio, larger(0.5 * left, 1.0))
    right_freedom = larger(right - ratio, larger(0.5 * right, 1.0))
    pooled = (left_squares + right_squares) / (left_freedom + right_freedom) + least
    left_variance = left_squares / left_freedom + least
    right_variance = right_squares / right_freedom + least
    left_share, right_share = smaller(ratio * per_left, 1.0), smaller(ratio * per_right, 1.0)
    left_excess = larger(left_variance - pooled, 0.0) * left_share
    right_excess = larger(right_variance - pooled, 0.0) * right_share
    measured = pooled * (left_share + right_share) + left_excess + right_excess
    floor = noise_floor * noise_floor
    error = measured + floor * (per_left + per_right)

    # Satterthwaite's degrees of freedom; `persistence` is what dependence costs a variance.
    persistence = 0.5 * (ratio + 1 / ratio)
    unsure = measured * measured * (persistence / (left + right) + 0.5 * doubt)
    unsure += persistence * (left_excess * left_excess * per_left)
    unsure += persistence * (right_excess * right_excess * per_right)
    freedom = smaller(larger(error * error / unsure, _LEAST_FREEDOM), 1e6)
    score = (freedom - 0.5) * log(1 + jump * jump / (error * freedom))

    store(contrast, BEFORE, first, before)
    store(contrast, AFTER, first, after)
    store(contrast, VARIANCE, first, pooled + floor / ratio)
    store(contrast, ERROR_BEFORE, first, left_variance * left_share)
    store(contrast, ERROR_AFTER, first, right_variance * right_share)
    store(contrast, INFLATION, first, ratio)
    store(contrast, ERROR, first, where(usable, error, np.inf))
    store(contrast, SCORE, first, where(usable, score, 0.0))
