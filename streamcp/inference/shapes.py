"""The refit: how well a step, a ramp or a lagged response fits one series from each start.

The series is whitened, so a shape is matched by its signature. One backward pass through the
predictor gives that match for every start at once (de Jong and Penzer's smoothing errors).
"""

import math

import numpy as np

from streamcp.baseline.predictor import AVERAGES, GAINS
from streamcp.kernels.compiled import Floats, exact_kernel, step

STEP = 1.0
"""A shape is a number: a ramp's length in rows, or minus a lag's time constant."""
_RAMP_RATIO, _LAG_RATIO = 1.2, 1.3  # Coarser grids miss the start of a sharp, large move.
_SHORTEST_LAG = 0.7  # In rows. A shorter one is three quarters done in its first row.
_ABRUPT_LAG, _ABRUPT_RAMP = -1.2, 3.0  # Both are nine tenths done within three rows.
_NEGLIGIBLE = 0.02  # The share of a jump that may be missing from a row without being counted.
_SERIES, _LEVEL, _SLOPE = range(3)


def is_abrupt(shape: float) -> bool:
    """Whether a move is over within three rows, as a step that a sensor has smeared is."""
    return _ABRUPT_LAG < shape <= _ABRUPT_RAMP


@exact_kernel
def outline(shape: float, rows: int) -> Floats:
    """The first rows of a move from 0 to 1."""
    values = np.empty(rows)
    _write_outline(shape, values)
    return values


@step
def _write_outline(shape: float, values: Floats) -> None:
    for row in range(len(values)):
        values[row] = 1.0
    for row in range(min(int(shape), len(values))):
        values[row] = (row + 1) / shape
    decay, left, row = math.exp(1 / shape), 1.0, 0
    while shape < 0 and left > 1e-12 and row < len(values):
        left *= decay
        values[row], row = 1 - left, row + 1


@step
def _whiten(values: Floats, weights: Floats, errors: Floats) -> None:
    for t in range(len(values)):
        errors[t] = values[t]
    for k in range(AVERAGES):
        average = 0.0
        for t in range(len(values) if weights[k] else 0):
            errors[t] -= weights[k] * average
            average += GAINS[k] * (values[t] - average + 1e-100)


@step
def _whiten_backwards(errors: Floats, weights: Floats, values: Floats) -> None:
    """The transpose of `_whiten`."""
    for t in range(len(errors)):
        values[t] = errors[t]
    for k in range(AVERAGES):
        average = 0.0
        for t in range(len(errors) - 1 if weights[k] else -1, -1, -1):
            values[t] -= weights[k] * average
            average += GAINS[k] * (errors[t] - average + 1e-100)


@step
def _remove(series: Floats, term: Floats, presence: Floats) -> None:
    """Take a term of unit length out of a series that is already weighted by its presence."""
    size = 0.0
    for t in range(len(series)):
        size += series[t] * term[t]
    for t in range(len(series)):
        series[t] -= size * presence[t] * term[t]


@exact_kernel
def signature(weights: Floats, shape: float, split: int, rows: int) -> Floats:
    """What a move of 1 from row `split` leaves in the whitened series."""
    errors = np.zeros(rows)
    _whiten(outline(shape, rows - split), weights, errors[split:])
    return errors


@exact_kernel
def prepare(series: Floats, presence: Floats, weights: Floats, is_moving: bool) -> Floats:
    """The backward passes of the series, of its unknown level and, if it `is_moving`, its slope.

    The level and slope are made orthonormal and taken out of the series first. All three follow
    their passes in the result.
    """
    rows = len(series)
    passes, weighted = np.zeros((6, rows)), np.empty(rows)
    terms, left = passes[3:], passes[3]
    for t in range(rows):
        left[t] = series[t]
    for term in range(_LEVEL, _SLOPE + is_moving):
        _whiten(outline(STEP if term == _LEVEL else float(rows), rows), weights, terms[term])
        for t in range(rows):
            weighted[t] = presence[t] * terms[term, t]
        if term == _SLOPE:
            _remove(weighted, terms[_LEVEL], presence)
        length = 1e-300
        for t in range(rows):
            length += weighted[t] ** 2 / presence[t]
        for t in range(rows):
            weighted[t] /= math.sqrt(length)
            terms[term, t] = weighted[t] / presence[t]
        _remove(left, terms[term], presence)
        _whiten_backwards(weighted, weights, passes[term])
    _whiten_backwards(left, weights, passes[_SERIES])
    return passes


@exact_kernel
def residuals(passes: Floats, presence: Floats, change: Floats) -> tuple[float, Floats]:
    """The size of a change with this signature, and the noise that is left, of even variance."""
    terms, own = passes[3:], np.empty(len(change))
    for t in range(len(own)):
        own[t] = presence[t] * change[t]
    _remove(own, terms[_LEVEL], presence)
    _remove(own, terms[_SLOPE], presence)
    match, energy = 0.0, 1e-300
    for t in range(len(own)):
        match += terms[_SERIES, t] * change[t]
        energy += own[t] * change[t]
    for t in range(len(own)):
        own[t] = (terms[_SERIES, t] - match / energy * own[t]) / math.sqrt(presence[t])
    return match / energy, own


@exact_kernel
def gains(passes: Floats, presence: Floats, weights: Floats, shape: float, first: int) -> Floats:
    """For each start from `first` on, the fall in squared error that a rising `shape` brings."""
    rows = passes.shape[1] - first
    found, sums, room = np.zeros(first + rows), np.zeros((6, 2 * rows + 1)), np.empty((5, rows))
    _sum_steps(passes, first, sums)
    _gains(sums, presence[first:], weights, shape, room, found[first:])
    return found


@exact_kernel
def gradual_gains(
    passes: Floats, presence: Floats, weights: Floats, first: int
) -> tuple[Floats, Floats]:
    """The same for the best ramp or lag at each start, and those shapes."""
    rows = passes.shape[1] - first
    best, shapes = np.zeros(first + rows), np.full(first + rows, STEP)
    found, sums, room = np.zeros(rows), np.zeros((6, 2 * rows + 1)), np.empty((5, rows))
    _sum_steps(passes, first, sums)
    shape = 2.0
    while shape > -rows:
        _gains(sums, presence[first:], weights, shape, room, found)
        _keep_better(found, shape, best[first:], shapes[first:])
        if shape < 0:
            shape *= _LAG_RATIO
        else:
            shape = float(math.ceil(shape * _RAMP_RATIO)) if shape < rows else -_SHORTEST_LAG
    return best, shapes


@step
def _keep_better(found: Floats, shape: float, best: Floats, shapes: Floats) -> None:
    for start in range(len(found)):
        shapes[start] = shape if found[start] > best[start] else shapes[start]
        best[start] = max(found[start], best[start])


@step
def _sum_steps(passes: Floats, first: int, sums: Floats) -> None:
    """Each term's match with a step from every start, and then the sums of those to the end."""
    for term in range(3):
        match = summed = 0.0
        for t in range(passes.shape[1] - first - 1, -1, -1):
            match += passes[term, first + t]
            summed += match
            sums[term, t], sums[3 + term, t] = match, summed


@step
def _match(sums: Floats, shape: float, matches: Floats) -> None:
    """A ramp is the mean of the steps that make it up, and a lag is their decaying mean."""
    rows = matches.shape[1]
    if shape > 0:
        share = 1 / shape
        for term in range(3):
            near, far, own = sums[3 + term], sums[3 + term, min(int(shape), rows) :], matches[term]
            for t in range(rows):
                own[t] = (near[t] - far[t]) * share
        return
    decay, series, level, slope = math.exp(1 / shape), 0.0, 0.0, 0.0
    for t in range(rows - 1, -1, -1):
        matches[_SERIES, t] = series = decay * series + (1 - decay) * sums[_SERIES, t]
        matches[_LEVEL, t] = level = decay * level + (1 - decay) * sums[_LEVEL, t]
        matches[_SLOPE, t] = slope = decay * slope + (1 - decay) * sums[_SLOPE, t]


@step
def _gains(
    sums: Floats, presence: Floats, weights: Floats, shape: float, room: Floats, found: Floats
) -> None:
    rows, values, errors = len(found), room[3], room[4]
    _write_outline(shape, values)
    _whiten(values, weights, errors)
    _match(sums, shape, room)

    # The signature's energy from each start, less what falls on missing readings.
    energies, energy = values, 0.0
    for t in range(rows):
        errors[t] *= errors[t]
        energy += errors[t]
        energies[rows - 1 - t] = energy
    for gap in range(rows):
        missing = 1 - presence[gap]
        for t in range(gap + 1 if missing > _NEGLIGIBLE else 0):
            energies[t] -= missing * errors[gap - t]
    series, level, slope = room[_SERIES], room[_LEVEL], room[_SLOPE]
    for t in range(rows):
        own, rise = energies[t] - level[t] * level[t] - slope[t] * slope[t], max(series[t], 0.0)
        found[t] = rise * rise / own if own > 1e-9 * energies[t] else 0.0
