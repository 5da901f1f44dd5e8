"""Fit a change of a given start and shape to one group of channels, by generalised least squares.

The readings, the change's shape, the unknown level and any slope are all whitened by each channel's
predictor. What is left is the paper's least squares problem with independent noise.
"""

from typing import NamedTuple

from streamcp.baseline.predictor import (
    AVERAGES,
    GAINS,
    LEVEL,
    SHORTEST_OUTAGE,
    SPACING,
    TINY,
    averages_in_use,
    has_slope,
    trust_after,
)
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import Lanes, anywhere, known, load, ones, spread, store, where

READINGS, _LEVEL, _SLOPE, CHANGE, PRESENCE, LEFT, ROOM_SIZE = range(7)
"""The series in the room of a fit: four whitened terms, 1 where there is a reading, and what the
level and slope leave of the change."""
TERMS = PRESENCE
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
    outline: Floats,
    averages: Floats,
    room: Floats,
) -> None:
    """Fill `room` with the terms' prediction errors. `outline` holds the change for every row."""
    level, moving, used = load(tracker, LEVEL), has_slope(model, split), averages_in_use(model)
    for k in range(AVERAGES if used else 0):
        for term in range(TERMS):
            store(averages, k, term, load(tracker, k) - level if term == READINGS else spread(0.0))
    start, silence, outage = 0, spread(0.0), SHORTEST_OUTAGE * load(model, SPACING)
    for t in range(len(outline)):
        value = load(series, t) - level
        present = ones(value == value)
        store(room, PRESENCE, t, present)
        store(room, READINGS, t, known(value))
        store(room, _LEVEL, t, present)
        store(room, _SLOPE, t, present * moving * t)
        store(room, CHANGE, t, present * outline[t])
        if not used:
            continue
        store(room, LEFT, t, known(value) + TINY)
        waited = (silence + strides[t]) * present
        silence += strides[t] - waited
        if t == len(outline) - 1 or anywhere(waited > outage):
            _predict(start, t + 1, model, used, moving, outline, averages, room)
            _excuse_drift(t, 1 - trust_after(waited, model), averages, room)
            start = t + 1


@step
def _predict(
    start: int,
    end: int,
    model: Floats,
    used: int,
    moving: Lanes,
    outline: Floats,
    averages: Floats,
    room: Floats,
) -> None:
    """Take each average's prediction out of the terms, whose readings wait in `LEFT`."""
    for k in range(AVERAGES):
        if not used >> k & 1:
            continue
        readings, level = load(averages, k, READINGS), load(averages, k, _LEVEL)
        slope, change = load(averages, k, _SLOPE), load(averages, k, CHANGE)
        for t in range(start, end):
            present = load(room, PRESENCE, t)
            weight, gain = present * load(model, k), present * GAINS[k]
            for term, average in (
                (READINGS, readings),
                (_LEVEL, level),
                (_SLOPE, slope),
                (CHANGE, change),
            ):
                store(room, term, t, load(room, term, t) - weight * average)
            readings += gain * (load(room, LEFT, t) - readings)
            level += gain * (1 - level)
            slope += gain * (moving * t - slope)
            change += gain * (outline[t] - change)
        for term, average in (
            (READINGS, readings),
            (_LEVEL, level),
            (_SLOPE, slope),
            (CHANGE, change),
        ):
            store(averages, k, term, average)


@step
def _excuse_drift(t: int, share: Lanes, averages: Floats, room: Floats) -> None:
    """Put a share of the errors in the first row after an outage down to unseen drift."""
    for term in range(TERMS):
        drift = share * load(room, term, t)
        store(room, term, t, load(room, term, t) - drift)
        for k in range(AVERAGES):
            store(averages, k, term, load(averages, k, term) + (1 - GAINS[k]) * drift)


@step
def regress(room: Floats, split: int) -> Regression:
    """Take the level and any slope out of the readings and the change, and fit the jump."""
    # Gram and Schmidt's method. `a_b` is first the product of two terms, and then b's part in a.
    squares = slope_energy = slope_level = spread(0.0)
    readings_level = readings_slope = change_level = change_slope = spread(0.0)
    for t in range(room.shape[1]):
        level, slope = load(room, _LEVEL, t), load(room, _SLOPE, t)
        squares, slope_energy = squares + level * level, slope_energy + slope * slope
        slope_level += slope * level
        readings_level += load(room, READINGS, t) * level
        readings_slope += load(room, READINGS, t) * slope
        change_level += load(room, CHANGE, t) * level
        change_slope += load(room, CHANGE, t) * slope
    per_level = where(squares > SINGULAR, 1 / squares, 0.0)
    shared = slope_level * per_level
    slope_energy -= shared * slope_level
    per_slope = where(slope_energy > SINGULAR, 1 / slope_energy, 0.0)
    readings_slope = (readings_slope - shared * readings_level) * per_slope
    change_slope = (change_slope - shared * change_level) * per_slope
    readings_level = readings_level * per_level - shared * readings_slope
    change_level = change_level * per_level - shared * change_slope

    energy = before = fourths = products = spread(0.0)
    for t in range(room.shape[1]):
        level, slope = load(room, _LEVEL, t), load(room, _SLOPE, t)
        readings = load(room, READINGS, t) - readings_level * level - readings_slope * slope
        change = load(room, CHANGE, t) - change_level * level - change_slope * slope
        store(room, READINGS, t, readings)
        store(room, LEFT, t, change)
        before = energy if t == split else before
        energy += change * change
        fourths += (change * change) * (change * change)
        products += change * readings
    jump = where(energy > SINGULAR, products / energy, 0.0)
    concentration = fourths / (energy * energy + 1e-300)
    slope = readings_slope - jump * change_slope
    return Regression(jump, energy, before / energy, concentration, slope, slope_energy)
