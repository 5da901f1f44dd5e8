"""A sparsity-adaptive score: do the channels' squared CUSUMs show a change?

One test looks at the largest of them, and three at the sum of what exceeds a cut. Each has a bar
that noise passes with a chance of about exp(-surprise), given how the channels are correlated.
"""

from statistics import NormalDist

import numpy as np

from streamcp.kernels.compiled import Floats, kernel

_CUTS = np.array([0.0, 4.0, 9.0])
_NODES = np.linspace(-6, 6, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_LAG = 4  # Differences this far apart show slow common movements, and few straddle a change.
_MOST_PAIRS = 160
_POWER_ITERATIONS = 8


@kernel
def strength(scores: Floats, bars: Floats) -> float:
    """The strongest of the four tests of these z-scores, on a scale where 1 is just significant."""
    dense = middling = sparse = 0.0
    top = 0
    for j in range(len(scores)):
        square = scores[j] * scores[j]
        dense += square
        middling += square - _CUTS[1] if square > _CUTS[1] else 0.0
        sparse += square - _CUTS[2] if square > _CUTS[2] else 0.0
        # Positive floats are ordered as their bits are, and only an integer maximum vectorises.
        top = max(top, np.float64(square).view(np.int64).item())
    best = 0.0
    for test, total in enumerate((dense, middling, sparse, np.int64(top).view(np.float64).item())):
        best = max(best, (total - bars[0, test]) / bars[1, test])
    return best


def significance_bars(values: Floats, surprise: float) -> Floats:
    """For each test, its mean on noise (row 0) and how far above that it must lie (row 1)."""
    width = values.shape[1]
    redundancy, loadings = _correlation(values)
    beyond = np.maximum(_NODES**2 - _CUTS[:, None], 0)
    means = beyond @ _WEIGHTS
    variances = beyond**2 @ _WEIGHTS - means**2
    # A sub-gamma bound, whose linear term is what the strongest common factor adds at its extreme.
    extreme = (loadings * np.sqrt(2 * surprise))[:, None] + np.outer(
        np.sqrt(1 - loadings**2), _NODES
    )
    factor = (np.maximum(extreme**2 - _CUTS[:, None, None], 0) @ _WEIGHTS).sum(axis=1)
    heights = np.sqrt(2 * surprise * width * redundancy * variances)
    heights += np.maximum(2 * surprise, factor - width * means)
    largest = NormalDist().inv_cdf(np.exp(-surprise) / (2 * width)) ** 2
    return np.array([[*(width * means), 0.0], [*heights, largest]])


def _correlation(values: Floats) -> tuple[float, Floats]:
    """Of the channels' correlation matrix R: trace(R^2) / p, and its first factor's loadings.

    Both come from products of two separate sets of rows, so R is never formed and noise in one
    set is not taken for structure.
    """
    rows, width = values.shape
    starts = np.arange(rows - _LAG)
    starts = starts[starts // _LAG % 2 == 0]
    starts = starts[:: len(starts) // (2 * _MOST_PAIRS) + 1]
    steps = (values[starts + _LAG] - values[starts]).clip(-8, 8).astype(np.float32)
    steps[np.isnan(steps)] = 0
    if width == 1 or len(steps) < 2 or not steps.any():
        return 1.0, np.zeros(width)
    steps /= np.maximum(np.sqrt(np.mean(steps**2, axis=0)), 1e-12)
    first, second = steps[::2].copy(), steps[1::2].copy()
    redundancy = float(np.clip(np.mean((first @ second.T) ** 2) / width, 1, width))
    direction = steps[np.argmax(np.sum(steps**2, axis=1))]
    for _ in range(_POWER_ITERATIONS):
        # On a few channels, BLAS now and then warns of invalid values in finite singles.
        direction = np.einsum("t,tj->j", np.einsum("tj,j->t", first, direction), first)
        direction /= max(float(np.linalg.norm(direction)), 1e-12)
    loadings = direction * np.sqrt(np.mean(np.einsum("tj,j->t", second, direction) ** 2))
    return redundancy, loadings.clip(-1, 1)
