"""Compare the two sides of a split, channel by channel."""

import numpy as np

from streamcp.stats.compiled import Floats, Singles, kernel
from streamcp.stats.sliding.dependence import SUMMARY_SIZE, inflation, summarise

# The rows of a contrast, which has a column for each channel.
BEFORE, AFTER = 0, 1
VARIANCE = 2
"""The variance of the noise, pooled over both sides."""
ERROR_BEFORE, ERROR_AFTER = 3, 4
"""The variance of each side's mean, from that side's own noise."""
INFLATION = 5
ERROR = 6
"""The variance of AFTER - BEFORE if nothing changed; infinite where a side has no values."""
FREEDOM = 7
SCORE = 8
"""The jump over its standard error, squared and mapped from Student's law to the normal."""
CONTRAST_SIZE = 9

_LEAST_FREEDOM = 8.0
_RESOLUTION = 1e-12  # Noiseless data gets noise of a millionth of its jump.


@kernel
def contrast_series(
    series: Singles,
    split: int,
    history: Floats,
    noise_floor: float,
    most_correlation: float,
    scratch: Floats,
    contrast: Floats,
    column: int,
) -> None:
    """Fill one column of `contrast`. A side is never taken to be quieter than both together."""
    recent = scratch[:SUMMARY_SIZE]
    for i in range(SUMMARY_SIZE):
        recent[i] = 0.0
    residuals = scratch[SUMMARY_SIZE:]
    left, before, left_squares = summarise(series[:split], residuals, recent)
    right, after, right_squares = summarise(series[split:], residuals, recent)
    ratio, doubt = inflation(recent, history, most_correlation)
    jump = after - before
    least = _RESOLUTION * jump * jump + 1e-300

    # Persistent noise hides part of its variance in the mean of a short stretch.
    left_freedom = max(left - ratio, 0.5 * left, 1.0)
    right_freedom = max(right - ratio, 0.5 * right, 1.0)
    pooled = (left_squares + right_squares) / (left_freedom + right_freedom) + least
    left_variance = left_squares / left_freedom + least
    right_variance = right_squares / right_freedom + least
    left_share, right_share = min(ratio / left, 1.0), min(ratio / right, 1.0)
    common = pooled * (left_share + right_share)
    left_excess = max(left_variance - pooled, 0.0) * left_share
    right_excess = max(right_variance - pooled, 0.0) * right_share
    floor = noise_floor**2
    error = common + left_excess + right_excess + floor * (1 / left + 1 / right)

    # Satterthwaite's degrees of freedom; `persistence` is what dependence costs a variance.
    persistence = 0.5 * (ratio + 1 / ratio)
    measured = common + left_excess + right_excess
    unsure = measured**2 * (persistence / (left + right) + 0.5 * doubt)
    unsure += persistence * (left_excess**2 / left + right_excess**2 / right)
    usable = left >= 2 and right >= 2 and jump != 0
    freedom = max(error**2 / (unsure + 1e-300), _LEAST_FREEDOM) if usable else _LEAST_FREEDOM
    freedom = min(freedom, 1e6)

    contrast[BEFORE, column], contrast[AFTER, column] = before, after
    contrast[VARIANCE, column] = pooled + floor / ratio
    contrast[ERROR_BEFORE, column] = left_variance * left_share
    contrast[ERROR_AFTER, column] = right_variance * right_share
    contrast[INFLATION, column] = ratio
    contrast[ERROR, column] = error if usable else np.inf
    contrast[FREEDOM, column] = freedom
    score = (freedom - 0.5) * np.log1p(jump * jump / error / freedom)
    contrast[SCORE, column] = score if usable else 0.0
