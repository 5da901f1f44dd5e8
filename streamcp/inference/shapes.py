"""The shapes of a change (a step, a ramp or a lagged response), and their fit to one series.

The series is whitened, so a shape is matched by its signature: its own prediction errors. Each row
counts by its presence, the share of the channels that have a reading there.
"""

import math

import numpy as np

from streamcp.baseline.predictor import GAINS, TINY
from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import LANES, anywhere, load, spread, total

STEP = 1.0
"""A shape is a number: a ramp's length in rows, or minus a lag's time constant."""
SERIES, LEVEL, SLOPE, TERMS = range(4)
_ABRUPT_LAG, _ABRUPT_RAMP = -1.2, 3.0  # Both are nine tenths done within three rows.


def is_abrupt(shape: float) -> bool:
    """Whether a move is over within three rows, as a step that a sensor has smeared is."""
    return _ABRUPT_LAG < shape <= _ABRUPT_RAMP


def share_done(shape: float, rows: int) -> float:
    """How much of a move its first rows hold."""
    return min(rows / shape, 1.0) if shape > 0 else 1 - math.exp(rows / shape)


@step
def write_outline(shape: float, split: int, values: Floats) -> None:
    """A move from 0 to 1 that starts at row `split`."""
    for t in range(len(values)):
        values[t] = t >= split
    for t in range(split, min(split + int(shape), len(values))):
        values[t] = (t - split + 1) / shape
    decay, left, t = math.exp(1 / shape), 1.0, split
    while shape < 0 and left > 1e-12 and t < len(values):
        left *= decay
        values[t], t = 1 - left, t + 1


@step
def whiten(values: Floats, weights: Floats, direction: int) -> None:
    """Replace a series by its prediction errors. Direction -1 gives the transpose of that."""
    # The first average is the last value, and the other eight take a lane each.
    slow_weights, gains, last, averages = load(weights, 1), load(GAINS, 1), 0.0, spread(0.0)
    t = 0 if direction > 0 else len(values) - 1
    is_still = not (weights[0] or anywhere(slow_weights != 0))
    for _ in range(0 if is_still else len(values)):
        value = values[t]
        values[t] = value - weights[0] * last - total(slow_weights * averages)
        last, averages, t = value, (1 - gains) * averages + gains * (value + TINY), t + direction


@step
def _product(first: Floats, second: Floats, weights: Floats) -> float:
    whole, sums = len(first) - len(first) % LANES, spread(0.0)
    for t in range(0, whole, LANES):
        sums += load(first, t) * load(second, t) * load(weights, t)
    product = total(sums)
    for t in range(whole, len(first)):
        product += first[t] * second[t] * weights[t]
    return product


@step
def _remove(series: Floats, term: Floats, presence: Floats) -> None:
    """Take a term of unit length out of a series."""
    size = _product(series, term, presence)
    for t in range(len(series)):
        series[t] -= size * term[t]


@step
def _normalise(term: Floats, presence: Floats) -> None:
    per_length = 1 / math.sqrt(_product(term, term, presence) + 1e-300)
    for t in range(len(term)):
        term[t] *= per_length


@exact_kernel
def prepare(series: Floats, presence: Floats, weights: Floats, is_moving: bool) -> Floats:
    """A series for each unit of presence, its unknown level and, if it `is_moving`, its slope.

    The last two are made orthonormal, and taken out of the first.
    """
    terms = np.empty((TERMS, len(series)))
    for t in range(len(series)):
        terms[SERIES, t] = series[t] / presence[t]
        terms[LEVEL, t], terms[SLOPE, t] = 1.0, (t + 1.0) * is_moving
    for term in range(LEVEL, SLOPE + is_moving):
        whiten(terms[term], weights, 1)
        if term == SLOPE:
            _remove(terms[term], terms[LEVEL], presence)
        _normalise(terms[term], presence)
        _remove(terms[SERIES], terms[term], presence)
    return terms


@exact_kernel
def fit_shape(
    terms: Floats, presence: Floats, weights: Floats, shape: float, split: int
) -> tuple[float, Floats, Floats]:
    """The size of a change, its signature, and the noise that is left, of even variance."""
    signature, noise = np.empty(len(presence)), np.empty(len(presence))
    write_outline(shape, split, signature)
    whiten(signature[split:], weights, 1)
    for t in range(len(noise)):
        noise[t] = signature[t]
    for term in range(LEVEL, TERMS):
        _remove(noise, terms[term], presence)
    size = _product(terms[SERIES], noise, presence) / (_product(noise, noise, presence) + 1e-300)
    for t in range(len(noise)):
        noise[t] = (terms[SERIES, t] - size * noise[t]) * math.sqrt(presence[t])
    return size, signature, noise
