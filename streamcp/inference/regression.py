"""Fit a change of a given start and shape to one group of channels, by generalised least squares.

The readings, the change's shape, the unknown level and any slope are all whitened by each channel's
predictor. What is left is the paper's least squares problem with independent noise.
"""

from typing import NamedTuple

from streamcp.baseline.predictor import AVERAGES, LEVEL, averages_in_use, has_slope, whiten
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import Lanes, anywhere, load, spread, store, where

READINGS, _LEVEL, _SLOPE, CHANGE, BARE_CHANGE, TERMS = range(6)
"""The series in the room of a fit. The bare change keeps its level and slope."""
SINGULAR = 1e-9
"""A term with a smaller sum of squares cannot be fitted."""


class Regression(NamedTuple):
    """What the fit gives for each channel."""

    jump: Lanes
    energy: Lanes
    """The change's sum of squares. The jump's variance is the noise over this."""
    share_before: Lanes
    """The share of the energy that lies before the split."""
    concentration: Lanes
    """One over the number of readings that tell of the jump."""
    slope: Lanes
    slope_energy: Lanes


@step
def whiten_terms(
    series: Floats,
    strides: Floats,
    model: Floats,
    tracker: Floats,
    split: int,
    shape: Floats,
    averages: Floats,
    room: Floats,
) -> None:
    """Fill `room` with the whitened terms. Each is missing where the series is."""
    end, level, moving = split + len(shape), load(tracker, LEVEL, 0), has_slope(model, split)
    is_still = averages_in_use(model) == 0
    for term in range(BARE_CHANGE):
        if term == _SLOPE and not anywhere(moving > 0):
            continue
        target = room[term if is_still else BARE_CHANGE]
        for t in range(end):
            value = load(series, t, 0) - level
            if term == _LEVEL:
                value = 0 * value + 1
            elif term == _SLOPE:
                value = 0 * value + moving * t
            elif term == CHANGE:
                value = 0 * value + (shape[t - split] if t >= split else 0.0)
            store(target, t, 0, value)
        if is_still:
            continue
        for k in range(AVERAGES):
            store(averages, k, 0, load(tracker, k, 0) - level if term == READINGS else spread(0.0))
        whiten(target, strides, end, model, averages, room[term])
    for t in range(end):
        store(room[BARE_CHANGE], t, 0, load(room[CHANGE], t, 0))


@step
def regress(room: Floats, split: int, with_slope: bool) -> Regression:
    """Take the level and any slope out of the readings and the change, and fit the jump."""
    _remove(room, _LEVEL, with_slope)
    slope = change_slope = slope_energy = spread(0.0)
    if with_slope:
        slope, change_slope, slope_energy = _remove(room, _SLOPE, False)
    energy = before = fourths = products = spread(0.0)
    for t in range(room.shape[1]):
        change = _known(room[CHANGE], t)
        before = energy if t == split else before
        energy += change * change
        fourths += (change * change) * (change * change)
        products += change * _known(room[READINGS], t)
    jump = where(energy > SINGULAR, products / energy, 0.0)
    concentration, slope = fourths / (energy * energy + 1e-300), slope - jump * change_slope
    return Regression(jump, energy, before / energy, concentration, slope, slope_energy)


@step
def _known(series: Floats, t: int) -> Lanes:
    value = load(series, t, 0)
    return where(value == value, value, 0.0)


@step
def _remove(room: Floats, term: int, from_slope: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Regress the readings and the change on one term, and keep what is left of each.

    Returns both coefficients, and the term's sum of squares.
    """
    squares = readings = change = slope = spread(0.0)
    for t in range(room.shape[1]):
        value = _known(room[term], t)
        squares += value * value
        readings += value * _known(room[READINGS], t)
        change += value * _known(room[CHANGE], t)
        if from_slope:
            slope += value * _known(room[_SLOPE], t)
    per_square = where(squares > SINGULAR, 1 / squares, 0.0)
    readings, change, slope = readings * per_square, change * per_square, slope * per_square
    for t in range(room.shape[1]):
        value = load(room[term], t, 0)
        store(room[READINGS], t, 0, load(room[READINGS], t, 0) - readings * value)
        store(room[CHANGE], t, 0, load(room[CHANGE], t, 0) - change * value)
        if from_slope:
            store(room[_SLOPE], t, 0, load(room[_SLOPE], t, 0) - slope * value)
    return readings, change, squares
