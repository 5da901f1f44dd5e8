"""How much noisier a mean is than it would be if the samples were independent.

A stretch of residuals is summarised at two scales: as it is, and in batches of 8. Summaries are
free of the noise's level, so those of different segments simply add up.
"""

import numpy as np

from streamcp.stats.compiled import Floats, Singles, kernel

_BATCH = 8
_POWER, _LAGGED, _FREEDOM, _STRETCHES = 0, 1, 2, 3
_PER_SCALE = 4
SUMMARY_SIZE = 2 * _PER_SCALE
_MEMORY = 8192
# Wander that is slower than this, under faster noise, is a moving mean. Were it learnt as noise,
# a few changes too small to report would hide the large ones after them.
_MOST_BATCH_CORRELATION = 0.6


@kernel
def summarise(series: Singles, scratch: Floats, summary: Floats) -> tuple[float, float, float]:
    """Add the dependence of `series` to `summary`; return its count, mean and sum of squares."""
    length = len(series)
    count, total = 0.0, 0.0
    for t in range(length):
        present = series[t] == series[t]
        count += 1.0 if present else 0.0
        total += np.float64(series[t]) if present else 0.0
    if count == 0:
        return 0.0, 0.0, 0.0
    mean = total / count
    for t in range(length):
        scratch[t] = series[t] - mean if series[t] == series[t] else 0.0

    squares, batches = 0.0, count
    for at in (0, _PER_SCALE):
        power, lagged = scratch[length - 1] ** 2, 0.0
        for t in range(length - 1):
            power += scratch[t] * scratch[t]
            lagged += scratch[t] * scratch[t + 1]
        if at == 0:
            squares = power
        if batches < 4 or squares == 0:
            break
        per_variance = (count - 1) / squares * batches / count
        summary[at + _POWER] += power * per_variance
        # Taking out the mean makes neighbours look opposed; power / batches undoes that.
        summary[at + _LAGGED] += (lagged + power / batches) * per_variance
        summary[at + _FREEDOM] += batches - 1
        summary[at + _STRETCHES] += 1
        length //= _BATCH
        batches = length
        if at or batches < 4:
            break
        for batch in range(length):
            total = 0.0
            for t in range(_BATCH):
                total += scratch[np.uint64(_BATCH * batch + t)]
            scratch[batch] = total
    return count, mean, squares


@kernel
def remember(history: Floats, summary: Floats, share: float) -> None:
    """Add a share of `summary` to `history`, which forgets so that it can follow the noise."""
    kept = min(1.0, _MEMORY / (history[_FREEDOM] + 1.0))
    for i in range(SUMMARY_SIZE):
        history[i] = kept * history[i] + share * summary[i]


@kernel
def inflation(recent: Floats, history: Floats, most_correlation: float) -> tuple[float, float]:
    """Estimate the long-run variance over the plain one; return it and its relative variance.

    The estimate is that of an AR(1) fitted to all that has been seen. The batches, or the recent
    stretch alone, take over as far as they are significantly noisier: that is how persistent noise
    under white noise shows, and noise that has just become more persistent.
    """
    ratio, doubt = 1.0, 0.0
    most = (1 + most_correlation) / (1 - most_correlation)
    for candidate in range(4):
        at = candidate % 2 * _PER_SCALE
        past = 1.0 if candidate < 2 else 0.0
        freedom = recent[at + _FREEDOM] + past * history[at + _FREEDOM]
        power = recent[at + _POWER] + past * history[at + _POWER]
        if freedom < (6 if candidate else 1) or power <= 0:
            continue
        stretches = recent[at + _STRETCHES] + past * history[at + _STRETCHES]
        lagged = recent[at + _LAGGED] + past * history[at + _LAGGED]
        plain = max(lagged / power, 0.0)
        correlation = plain * (1 + 4 * stretches / (freedom + 4 * stretches))  # Kendall's bias.
        correlation = min(correlation, _MOST_BATCH_CORRELATION if at else 1 - 2 / (freedom + 2))
        found = power / freedom * (1 + correlation) / (1 - correlation)
        if candidate == 0:
            ratio, doubt = found, 4 / ((1 - correlation**2) * freedom)
            continue
        chance = 1.5 * np.sqrt(6 / freedom)
        if found > ratio * (1 + chance):
            # A few batches can put the correlation anywhere, so it counts to first order only.
            excess = np.log(power / freedom / ratio) + 2 * plain if at else np.log(found / ratio)
            trust = min(max(excess / chance - 1, 0.0), 1.0)
            ratio *= (found / ratio) ** trust
            doubt += trust * (6 / ((1 - correlation**2) * freedom) - doubt)
    return (ratio, doubt) if ratio < most else (most, 0.0)
