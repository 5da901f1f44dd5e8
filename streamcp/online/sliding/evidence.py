"""The sparsity-adaptive score: how unlikely the channels' jumps are without a change."""

import math

import numpy as np

from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import LANES, load, spread, total, where
from streamcp.online.sliding.contrast import SCORE

CUTS = (0.0, 4.0, 9.0, 16.0, 25.0)
"""Each level of sparsity keeps the channels whose squared z-score passes its cut."""
LEVELS = len(CUTS)


def log_subset_counts(channels: int) -> Floats:
    """The logarithm of the number of ways to choose k channels, for each k."""
    factorials = np.array([math.lgamma(k + 1) for k in range(channels + 1)])
    return np.asarray(factorials[-1] - factorials - factorials[::-1])


@step
def surprise(contrast: Floats, level: int, subset_counts: Floats, least: float) -> float:
    """Minus the logarithm of a bound on the chance of the scores, were channels independent.

    It is Chernoff's bound for the chi-squared sum of the k channels above the level's cut,
    times the number of ways to choose them. What cannot reach `least` may be returned as 0.
    """
    cut, sums, counts = CUTS[level], spread(0.0), spread(0.0)
    for first in range(0, contrast.shape[1], LANES):
        scores = load(contrast, SCORE, first)
        sums += where(scores > cut, scores, 0.0)
        counts += where(scores > cut, 1.0, 0.0)
    squares, kept = total(sums), total(counts)
    choices = float(subset_counts[int(kept)]) if level else 0.0
    # The logarithm is slow, and this lower bound on it settles most cases.
    if squares <= kept or 0.5 * (squares - kept) ** 2 / (squares + kept) - choices < least:
        return 0.0
    return 0.5 * (squares - kept - kept * math.log(squares / kept)) - choices
