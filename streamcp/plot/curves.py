"""The line drawn through a segment: flat, unless a drift or a gradual move fits clearly better."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_POINTS = 512
_POINTS_A_PIECE = 12  # Fewer would let the line follow the noise.
_SHAPE_RATIO = 1.2  # From one length of a move to the next.
# Schwarz's criterion with half as much again for each parameter, so that still data stays flat.
_PENALTY = 1.5
_MOST_CORRELATION = 0.9
_RESOLUTION = 1e-3  # Of a lane's height: the eye sees no smaller misfit.


def fit_curves(points: Floats, is_gradual: bool) -> list[Floats | None]:
    """For each column of evenly spaced points from 0 to 1, the fitted values, or None if flat.

    The candidates are broken lines of 1, 2, 4... pieces. If the segment began with a gradual
    change, each is also tried with the best ramp or lagged response added.
    """
    count, width = points.shape
    if count < _POINTS_A_PIECE:
        return [None] * width
    points = np.column_stack([_without_gaps(column) for column in points.T])
    fits, parameters = [], []
    for pieces in [0, *(2**k for k in range((count // _POINTS_A_PIECE).bit_length()))]:
        basis = _broken_lines(count, pieces)
        fits.append(basis @ (basis.T @ points))
        parameters.append(pieces + 1)
        if is_gradual:
            fits.append(fits[-1] + _best_moves(basis, points))
            parameters.append(pieces + 3)
    residuals = points - np.array(fits)
    squares = (residuals**2).sum(axis=1) + count * _RESOLUTION**2
    # Points that the closest fit leaves correlated count for fewer.
    correlation = (residuals[-1, 1:] * residuals[-1, :-1]).sum(axis=0) / squares[-1]
    correlation = correlation.clip(0, _MOST_CORRELATION)
    independent = count * (1 - correlation) / (1 + correlation)
    prices = _PENALTY * math.log(count) * np.array(parameters)[:, None]
    chosen = (independent * np.log(squares) + prices).argmin(axis=0)
    return [fits[best][:, column] if best else None for column, best in enumerate(chosen.tolist())]


def _without_gaps(column: Floats) -> Floats:
    """Bridge the gaps. A column that is mostly gaps becomes flat."""
    known = np.flatnonzero(np.isfinite(column))
    if 2 * len(known) < len(column):
        return np.zeros(len(column))
    return np.asarray(np.interp(np.arange(len(column)), known, column[known]))


@lru_cache(maxsize=32)
def _broken_lines(count: int, pieces: int) -> Floats:
    """An orthonormal basis. No pieces at all is a constant."""
    hats = 1 - np.abs(np.linspace(0, pieces, count)[:, None] - np.arange(pieces + 1))
    return np.asarray(np.linalg.qr(hats.clip(0, None))[0])


def _best_moves(basis: Floats, points: Floats) -> Floats:
    """What the best ramp or lag from the first point adds to each column's fit."""
    rows = np.arange(len(points))[:, None] + 0.5
    lengths = _SHAPE_RATIO ** np.arange(math.log(len(points), _SHAPE_RATIO))
    shapes = np.hstack([np.minimum(rows / lengths, 1.0), 1 - np.exp(-rows / lengths)])
    shapes -= basis @ (basis.T @ shapes)
    shapes /= np.linalg.norm(shapes, axis=0) + 1e-9
    sizes = shapes.T @ points
    best = np.abs(sizes).argmax(axis=0)
    return np.asarray(shapes[:, best] * sizes[best, np.arange(len(best))])
