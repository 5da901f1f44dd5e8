"""The refit: how well each shape fits one series from each start.

One backward pass through the predictor gives a step's match for every start at once (de Jong and
Penzer's smoothing errors). A ramp is the mean of the steps that make it up, and a lag is their
decaying mean, so their matches follow from those. Eight shapes are tried at a time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcp.baseline.predictor import TINY
from streamcp.inference.shapes import LEVEL, SERIES, SLOPE, STEP, TERMS, whiten
from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    gather,
    greatest,
    larger,
    load,
    smaller,
    spread,
    store,
    where,
)

_RAMP_RATIO, _LAG_RATIO = 1.2, 1.3  # Coarser grids miss the start of a sharp, large move.
_SHORTEST_LAG = 0.7  # In rows. A shorter one is three quarters done in its first row.
_NEGLIGIBLE = 0.02  # The share of a jump that may be missing from a row without being counted.
_SIGNATURE = TERMS  # A step's, from its last row to its first.


class Profile(NamedTuple):
    """The fall in squared error that a rising change brings from each start, or 0 if untried."""

    first: int
    """The first start that was tried."""
    steps: Floats
    gradual: Floats
    """By the best ramp or lag."""
    shapes: Floats
    """Those ramps and lags."""
    open_ramp: float
    """The most that a straight move brings which is still going on."""


def profile(
    terms: Floats, presence: Floats, weights: Floats, first: int, is_gradual: bool
) -> Profile:
    """Try a step from each start since `first` and, if the change `is_gradual`, other shapes."""
    shapes = _grid(len(presence) - first, is_gradual)
    return Profile(first, *_gains(terms, presence, weights, first, shapes))


@lru_cache(maxsize=1024)
def _grid(rows: int, is_gradual: bool) -> Floats:
    """A step, a ramp without an end, and the other ramps and lags, in groups of eight."""
    shapes, ramp, lag = [STEP, float(rows)], 2, _SHORTEST_LAG
    while is_gradual and ramp < rows:
        shapes.append(ramp)
        ramp = math.ceil(ramp * _RAMP_RATIO)
    shapes[1] = max(ramp, rows)
    while is_gradual and lag < rows:
        shapes.append(-lag)
        lag *= _LAG_RATIO
    return np.array(shapes + shapes[-1:] * (-len(shapes) % LANES)).reshape(-1, LANES)


@exact_kernel
def _gains(
    terms: Floats, presence: Floats, weights: Floats, first: int, shapes: Floats
) -> tuple[Floats, Floats, Floats, float]:
    places, rows = len(presence), len(presence) - first
    steps, gradual, best_shapes = np.zeros(places), np.zeros(places), np.zeros(places)
    matches, room = np.zeros((TERMS + 1, 2, 2 * rows + 1)), np.zeros((4, rows, LANES))
    found, best, chosen, open_ramp = room[0], room[1], room[2], 0.0
    _match_steps(terms, presence, weights, first, matches)
    for group in range(len(shapes)):
        _fit_shapes(matches, presence[first:], shapes[group], room[3], found)
        for t in range(rows):
            if group == 0:
                steps[first + t], open_ramp = found[t, 0], max(found[t, 1], open_ramp)
            gain = where(load(shapes, group) == STEP, 0.0, load(found, t))
            store(chosen, t, where(gain > load(best, t), load(shapes, group), load(chosen, t)))
            store(best, t, larger(gain, load(best, t)))
    for t in range(rows):
        gradual[first + t] = most = greatest(load(best, t))
        shape = greatest(where(load(best, t) == most, load(chosen, t), -np.inf))
        best_shapes[first + t] = shape if most > 0 else STEP
    return steps, gradual, best_shapes, open_ramp


@step
def _match_steps(
    terms: Floats, presence: Floats, weights: Floats, first: int, matches: Floats
) -> None:
    """Each term's match with a step from every start, and then the sums of those to the end."""
    rows = len(presence) - first
    for term in range(TERMS + 1):
        own, sums = matches[term, 0], matches[term, 1]
        for t in range(rows):
            own[t] = (
                t == rows - 1
                if term == _SIGNATURE
                else terms[term, first + t] * presence[first + t]
            )
        whiten(own[:rows], weights, -1)
        match = summed = 0.0
        for t in range(rows - 1, -1, -1):
            match += own[t]
            summed += match
            own[t], sums[t] = match, summed


@step
def _fit_shapes(
    matches: Floats, presence: Floats, shapes: Floats, squares: Floats, found: Floats
) -> None:
    """Write the gains of eight shapes to `found`."""
    rows, shape, last_gap = len(found), load(shapes, 0), -1
    for lane in range(LANES):
        found[0, lane] = math.exp(1 / shapes[lane]) if shapes[lane] < 0 else 0.0
    decay, length = load(found, 0), larger(smaller(shape, rows), 0.0)
    series = level = slope = signature = energy = spread(0.0)
    for t in range(rows - 1, -1, -1):
        series = _match(matches[SERIES], t, shape, length, decay, series)
        level = _match(matches[LEVEL], t, shape, length, decay, level)
        slope = _match(matches[SLOPE], t, shape, length, decay, slope)
        signature = _match(matches[_SIGNATURE], t, shape, length, decay, signature)
        # The signature's energy from this start, less what falls on missing readings.
        store(squares, rows - 1 - t, signature * signature)
        seen = energy = energy + signature * signature
        last_gap = max(last_gap, t if presence[t] < 1 - _NEGLIGIBLE else -1)
        for gap in range(t, last_gap + 1):
            if presence[gap] < 1 - _NEGLIGIBLE:
                seen -= (1 - presence[gap]) * load(squares, gap - t)
        own, rise = seen - level * level - slope * slope, larger(series, 0.0)
        store(found, t, where(own > 1e-9 * seen, rise * rise / own, 0.0))


@step
def _match(steps: Floats, t: int, shape: Lanes, length: Lanes, decay: Lanes, later: Lanes) -> Lanes:
    """A term's match with each shape from start `t`, up to a factor, given that from the next."""
    lags: Lanes = decay * later + (steps[0, t] + TINY)
    if not anywhere(shape > 0):
        return lags
    return where(shape > 0, steps[1, t] - gather(steps, 1, t, length), lags)
