"""The sparsity-adaptive score: how unlikely the channels' jumps are without a change."""

import math
from functools import lru_cache

import numpy as np

from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import load, ones, spread, total, where

CUTS = (0.0, 4.0, 9.0, 16.0, 25.0)
"""Each level of sparsity keeps the channels whose squared z-score passes its cut."""
LEVELS = len(CUTS)


@lru_cache(maxsize=16)
def log_subset_counts(channels: int) -> Floats:
    """The logarithm of the number of ways to choose k channels, for each k. It is shared."""
    factorials = np.array([math.lgamma(k + 1) for k in range(channels + 1)])
    return np.asarray(factorials[-1] - factorials - factorials[::-1])


@step
def surprise(scores: Floats, level: int, subset_counts: Floats, least: float) -> float:
    """Minus the logarithm of a bound on the chance of the scores, were channels independent.

    It is Chernoff's bound for the chi-squared sum of the k channels above the level's cut,
    times the number of ways to choose them. What cannot reach `least` may be returned as 0.
    """
    cut, sums, counts = CUTS[level], spread(0.0), spread(0.0)
    for group in range(len(scores)):
        score = load(scores, group)
        sums += where(score > cut, score, 0.0)
        counts += ones(score > cut)
    squares, kept = total(sums), total(counts)
    choices = float(subset_counts[int(kept)]) if level else 0.0
    # The logarithm is slow, and this bound settles most cases.
    if squares <= kept or 0.5 * (squares - kept) ** 2 / (squares + kept) - choices < least:
        return 0.0
    return 0.5 * (squares - kept - kept * math.log(squares / kept)) - choices


@exact_kernel
def greatest_surprise(scores: Floats, subset_counts: Floats) -> float:
    """That of the best level of sparsity, or 0."""
    most = 0.0
    for level in range(LEVELS):
        most = max(surprise(scores, level, subset_counts, most), most)
    return most


@exact_kernel
def surprises(scores: Floats, subset_counts: Floats) -> Floats:
    """The surprise at each level of sparsity."""
    found = np.empty(LEVELS)
    for level in range(LEVELS):
        found[level] = surprise(scores, level, subset_counts, 0.0)
    return found
