"""The sparsity-adaptive score: how unlikely the channels' jumps are without a change."""

import math

import numpy as np

from streamcp.stats.compiled import Floats, kernel

CUTS = (0.0, 4.0, 9.0, 16.0, 25.0)
"""Each level of sparsity keeps the channels whose squared z-score passes its cut."""
LEVELS = len(CUTS)


def log_subset_counts(channels: int) -> Floats:
    """The logarithm of the number of ways to choose k channels, for each k."""
    factorials = np.array([math.lgamma(k + 1) for k in range(channels + 1)])
    return np.asarray(factorials[-1] - factorials - factorials[::-1])


@kernel
def surprise(scores: Floats, level: int, subset_counts: Floats) -> float:
    """Minus the logarithm of a bound on the chance of such scores from independent channels.

    It is Chernoff's bound for the chi-squared sum of the k channels above the level's cut,
    times the number of ways to choose them.
    """
    cut = CUTS[level]
    total, kept = 0.0, 0
    for channel in range(len(scores)):
        passes = scores[channel] > cut
        total += scores[channel] if passes else 0.0
        kept += 1 if passes else 0
    if total <= kept:
        return 0.0
    choices = subset_counts[kept] if level else 0.0
    return float(0.5 * (total - kept - kept * np.log(total / kept)) - choices)
