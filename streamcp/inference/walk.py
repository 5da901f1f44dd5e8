"""The error of a refitted change point when the jump is large (the non-vanishing regime).

It is the argmax of a two-sided random walk that drifts down. The paper simulates the walk; here
its law is integrated on a grid, which is quicker and has no seed. Read backwards from its peak, a
walk that peaks at step k stays above zero for k steps, and one convolution a step follows that.
"""

from collections.abc import Callable
from functools import lru_cache
from math import ceil, erfc, log2, sqrt
from typing import Literal

import numpy as np

from streamcp.inference.yao import yao_quantile
from streamcp.kernels.compiled import Floats, kernel

Law = Literal["gaussian", "laplace"]

_CELL = 0.1  # Heights are in standard deviations of one step.
_LONGEST_STEP = 20.0
_NEGLIGIBLE = 1e-8
_MOST_STEPS = 4096
_BROWNIAN_BELOW = 0.5  # Under this ratio the margin is dozens of steps, and Yao's law holds.
_CERTAIN_ABOVE = 4 * _LONGEST_STEP
_RATIOS_PER_OCTAVE = 64


def walk_quantile(ratio: float, confidence: float, law: Law = "gaussian") -> int:
    """The least margin, in samples, that holds the argmax with chance `confidence`.

    `ratio` is the jump size over the noise's standard deviation along the jump (xi / sigma), and
    must be positive. Answers are cached, for ratios 1% apart.

    >>> walk_quantile(2.25, 0.95)
    2
    """
    if ratio < _BROWNIAN_BELOW:
        return _brownian_quantile(ratio, confidence)
    rung = round(log2(min(ratio, _CERTAIN_ABOVE)) * _RATIOS_PER_OCTAVE)
    return _least_margin(_tabulated_tails(rung, law), confidence)


def empirical_walk_quantile(ratio: float, before: Floats, after: Floats, confidence: float) -> int:
    """Like `walk_quantile`, with steps drawn from the data: each side has its own noise.

    `before` and `after` are the residuals on each side, projected on the direction from the
    earlier mean to the later one. `ratio` is that of the noisier side.
    """
    deviation = sqrt(max(side @ side / max(len(side), 1) for side in (before, after)))
    if ratio >= _CERTAIN_ABOVE or deviation == 0:
        return 0
    if ratio < _BROWNIAN_BELOW:
        return _brownian_quantile(ratio, confidence)
    negligible = 1e-3 * (1 - confidence)
    left = _peaks(_empirical_survival(before / deviation), ratio, negligible)
    right = _peaks(_empirical_survival(-after / deviation), ratio, negligible)
    return _least_margin(_tails(left, right), confidence)


def _brownian_quantile(ratio: float, confidence: float) -> int:
    return round(yao_quantile(confidence) / ratio**2)


def _least_margin(tails: Floats, confidence: float) -> int:
    return int(np.count_nonzero(tails > 1 - confidence))


@lru_cache(maxsize=1024)
def _tabulated_tails(rung: int, law: Law) -> Floats:
    survival = _gaussian_survival if law == "gaussian" else _laplace_survival
    peaks = _peaks(survival, 2 ** (rung / _RATIOS_PER_OCTAVE), _NEGLIGIBLE)
    return _tails(peaks, peaks)


def _gaussian_survival(x: Floats) -> Floats:
    return np.array([erfc(value) / 2 for value in (x / sqrt(2)).tolist()])


def _laplace_survival(x: Floats) -> Floats:
    beyond = np.exp(-sqrt(2) * np.abs(x)) / 2
    return np.where(x > 0, beyond, 1 - beyond)


def _empirical_survival(noise: Floats) -> Callable[[Floats], Floats]:
    ordered = np.sort(np.minimum(noise, _LONGEST_STEP))
    return lambda x: 1 - np.searchsorted(ordered, x, side="right") / max(len(ordered), 1)


def _peaks(survival: Callable[[Floats], Floats], ratio: float, negligible: float) -> Floats:
    """For one side of the walk, the chance that it peaks at step k + 1 (row) in each cell."""
    cells = ceil((16 / ratio + _LONGEST_STEP) / _CELL)
    drift = ratio / 2
    moves = -np.diff(survival((np.arange(-cells, cells) + 0.5) * _CELL + drift))
    possible = np.flatnonzero(moves)
    lowest, highest = possible.min(initial=cells - 1), possible.max(initial=cells - 1)
    moves, offset = moves[lowest : highest + 1], cells - 1 - lowest
    first = -np.diff(survival(np.arange(cells + 1) * _CELL + drift))
    paths = _stays_above(first, moves, int(offset), negligible)
    return np.asarray(paths / (1 + paths.sum()))


@kernel
def _stays_above(first: Floats, moves: Floats, offset: int, negligible: float) -> Floats:
    """Convolve the chances of each cell with the `moves`, of which number `offset` is none at all,
    and drop what falls below zero, until little is left. A row for each step."""
    cells, steps = len(first), [first]
    while steps[-1].sum() > negligible and len(steps) < _MOST_STEPS:
        last, spread = steps[-1], np.zeros(cells + len(moves))
        for move in range(len(moves)):
            chance, reached = moves[move], spread[move:]
            for cell in range(cells):
                reached[cell] += chance * last[cell]
        steps.append(spread[offset : offset + cells])
    paths = np.empty((len(steps), cells))
    for step in range(len(steps)):
        for cell in range(cells):
            paths[step, cell] = steps[step][cell]
    return paths


def _tails(left: Floats, right: Floats) -> Floats:
    """The chance that the argmax is further than k from zero, for k = 0, 1, ..."""
    chances = np.zeros(max(len(left), len(right)))
    for side, other in ((left, right), (right, left)):
        heights = other.sum(axis=0)
        other_is_lower = 1 - heights.sum() + np.cumsum(heights) - heights / 2
        chances[: len(side)] += side @ other_is_lower
    return np.cumsum(chances[::-1])[::-1]
