"""How much noisier a mean is than it would be if the samples were independent.

A stretch of residuals is summarised at two scales: as it is, and in batches of 8. Summaries are
free of the noise's level, so those of different segments simply add up.
"""

import math

from streamcp.kernels.compiled import Floats, Singles, step
from streamcp.kernels.lanes import (
    Lanes,
    anywhere,
    larger,
    load,
    smaller,
    spread,
    sqrt,
    store,
    where,
)

_BATCH = 8
# The rows of a summary, for each of its two scales.
_POWER, _LAGGED, _FREEDOM, _STRETCHES = 0, 1, 2, 3
_PER_SCALE = 4
SUMMARY_SIZE = 2 * _PER_SCALE
_MEMORY = 8192
# Wander that is slower than this, under faster noise, is a moving mean. Were it learnt as noise,
# a few changes too small to report would hide the large ones after them.
_MOST_BATCH_CORRELATION = 0.6
_SLOW_INFLATION = 20.0  # For each unit of correlation, if it decays by 0.9 a row.
_BATCHES_TO_TELL = 32.0
_CHANCE = 1.5 * math.sqrt(6)  # Over the root of the freedom, what an estimate is off by chance.


@step
def clear(summary: Floats) -> None:
    """Empty the summary of one group."""
    for row in range(SUMMARY_SIZE):
        store(summary, row, 0, 0.0)


@step
def summarise(
    series: Singles, start: int, stop: int, summary: Floats
) -> tuple[Lanes, Lanes, Lanes]:
    """Add a stretch's dependence to `summary`; return its count, mean and sum of squares."""
    count, mean = _count_and_mean(series, start, stop)
    squares = lagged = last = batch = batch_squares = batch_lagged = last_batch = spread(0.0)
    for t in range(start, stop):
        value = load(series, t, 0)
        residual = where(value == value, value - mean, 0.0)
        squares, lagged = squares + residual * residual, lagged + residual * last
        last, batch = residual, batch + residual
        if (t - start) & (_BATCH - 1) == _BATCH - 1:
            batch_squares = batch_squares + batch * batch
            batch_lagged = batch_lagged + batch * last_batch
            last_batch, batch = batch, spread(0.0)

    usable = (count >= 4) & (squares > 0)
    per_variance = (count - 1) / (squares * count)
    for at, terms, power, products in (
        (0, count, squares, lagged),
        (_PER_SCALE, spread((stop - start) // _BATCH), batch_squares, batch_lagged),
    ):
        # Taking out the mean makes neighbours look opposed; adding `power` undoes that.
        for row, gain in (
            (_POWER + at, power * terms * per_variance),
            (_LAGGED + at, (products * terms + power) * per_variance),
            (_FREEDOM + at, terms - 1),
            (_STRETCHES + at, spread(1.0)),
        ):
            store(summary, row, 0, load(summary, row, 0) + where(usable & (terms >= 4), gain, 0.0))
    return count, mean, squares


@step
def _count_and_mean(series: Singles, start: int, stop: int) -> tuple[Lanes, Lanes]:
    # Missing values are rare, so the first try ignores them. Two sums hide each other's latency.
    even = odd = spread(0.0)
    for t in range(start, stop - 1, 2):
        even, odd = even + load(series, t, 0), odd + load(series, t + 1, 0)
    count, summed = spread(stop - start), even + odd
    if (stop - start) % 2:
        summed = summed + load(series, stop - 1, 0)
    if anywhere(summed != summed):
        count = summed = spread(0.0)
        for t in range(start, stop):
            value = load(series, t, 0)
            count = count + where(value == value, 1.0, 0.0)
            summed = summed + where(value == value, value, 0.0)
    return count, summed / larger(count, 1.0)


@step
def remember(history: Floats, first: int, summary: Floats, share: float) -> None:
    """Add a share of `summary` to `history`, which forgets so that it can follow the noise."""
    kept = smaller(_MEMORY / (load(history, _FREEDOM, first) + 1.0), 1.0)
    for row in range(SUMMARY_SIZE):
        store(history, row, first, kept * load(history, row, first) + share * load(summary, row, 0))


@step
def inflation(
    recent: Floats, history: Floats, first: int, most_correlation: float
) -> tuple[Lanes, Lanes]:
    """Estimate the long-run variance over the plain one; return it and its relative variance.

    The estimate is that of an AR(1) fitted to all that has been seen. The batches, or the recent
    stretch alone, take over as far as they are significantly noisier: that is how persistent noise
    under white noise shows, and noise that has just become more persistent.
    """
    ratio, doubt, feared = spread(1.0), spread(0.0), spread(1.0)
    for candidate in range(4):
        at = candidate % 2 * _PER_SCALE
        past = 1.0 if candidate < 2 else 0.0
        freedom = load(recent, at + _FREEDOM, 0) + past * load(history, at + _FREEDOM, first)
        power = load(recent, at + _POWER, 0) + past * load(history, at + _POWER, first)
        lagged = load(recent, at + _LAGGED, 0) + past * load(history, at + _LAGGED, first)
        stretches = load(recent, at + _STRETCHES, 0) + past * load(history, at + _STRETCHES, first)
        usable = (freedom >= (6 if candidate else 1)) & (power > 0)
        plain, variance = larger(lagged / power, 0.0), power / freedom
        correlation = plain * (freedom + 8 * stretches) / (freedom + 4 * stretches)  # Kendall.
        most = spread(_MOST_BATCH_CORRELATION) if at else freedom / (freedom + 2)
        correlation = smaller(correlation, most)
        found = variance * (1 + correlation) / (1 - correlation)
        unsure = 1 / ((1 - correlation * correlation) * freedom)
        if candidate == 0:
            ratio, doubt = where(usable, found, ratio), where(usable, 4 * unsure, doubt)
            # Until there are batches enough to tell, any correlation may be a slow one's.
            batches = load(recent, _PER_SCALE + _FREEDOM, 0)
            batches = (batches + load(history, _PER_SCALE + _FREEDOM, first)) / _BATCHES_TO_TELL
            suspected = _SLOW_INFLATION * larger(plain - 0.5 / sqrt(freedom), 0.0)
            feared = where(usable, 1 + suspected / (1 + batches * batches), 1.0)
            continue
        chance = (_CHANCE if past else 1.6 * _CHANCE) / sqrt(freedom)  # Recent ones are many.
        noisier = usable & (found > ratio * (1 + chance))
        if anywhere(noisier):
            # A few batches can put the correlation anywhere, so it counts to first order only.
            root = sqrt((variance if at else found) / ratio)
            excess = 4 * (root - 1) / (root + 1) + (2.0 if at else 0.0) * plain  # About the log.
            trust = smaller(larger(excess / chance - 1, 0.0), 1.0)
            between = 1 + trust * (sqrt(found / ratio) - 1)
            ratio = where(noisier, ratio * between * between, ratio)
            doubt = where(noisier, doubt + trust * (6 * unsure - doubt), doubt)
    ratio = larger(ratio, feared)
    limit = (1 + most_correlation) / (1 - most_correlation)
    return smaller(ratio, limit), where(ratio < limit, doubt, 0.0)
