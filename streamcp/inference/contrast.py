"""Measure a change of a given start and shape in each channel, against that channel's baseline."""

from typing import NamedTuple

import numpy as np

from streamcp.baseline.predictor import (
    AVERAGES,
    ENOUGH_FOR_NOISE,
    ERRORS,
    IS_MOVING,
    JUMP_FLOOR,
    JUMP_SHARE,
    VARIANCE,
    VARIANCE_FLOOR,
    averages_in_use,
)
from streamcp.inference.caution import doubt_factor, jolted_share, tail_uncertainty, unrest
from streamcp.inference.noise import NOISE_SPAN, RESOLUTION, SHORTEST_NOISE_SPAN
from streamcp.inference.regression import (
    CHANGE,
    LEFT,
    PRESENCE,
    READINGS,
    ROOM_SIZE,
    SINGULAR,
    TERMS,
    Regression,
    regress,
    whiten_terms,
)
from streamcp.inference.shapes import write_outline
from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    larger,
    load,
    log,
    magnitude,
    smaller,
    spread,
    store,
    where,
)

# The figures of a contrast, which is (figures, groups, lanes).
(
    JUMP,
    ERROR,  # The variance of the jump if nothing changed.
    SCORE,  # The jump over its standard error, squared and mapped from Student's law to the normal.
    ROUGH_SCORE,  # Against the noise before the split, so that a misplaced split still shows.
    NOISE,  # The variance of the whitened noise, pooled over both sides.
    NOISE_BEFORE,
    NOISE_AFTER,
    CORRELATION,  # What is left in that noise between one reading and the next.
    SLOPE,  # For each row, of a move that was already under way.
    SLOPE_SCORE,
    CONTRAST_SIZE,
) = range(11)

_LEAST_FREEDOM = 6.0  # With fewer degrees, no jump could ever pass the threshold.


class Residuals(NamedTuple):
    """Sums over the residuals, whose weights fade with the distance from the split."""

    weight: Lanes
    squares: Lanes
    sizes: Lanes
    lagged: Lanes
    """The products of neighbours."""
    readings: Lanes
    """Their plain number."""


@exact_kernel
def compare(
    rows: Floats,
    strides: Floats,
    models: Floats,
    trackers: Floats,
    end: int,
    split: int,
    shape: float,
    fewest_after: int,
) -> tuple[Floats, Floats]:
    """Fit a change of this start and shape to the first `end` rows.

    Returns the contrast, and the whitened rows less all that was fitted but the change.
    """
    contrast, whitened = (
        np.empty((CONTRAST_SIZE, len(rows), LANES)),
        np.empty((len(rows), end, LANES)),
    )
    room, averages = np.empty((ROOM_SIZE, end, LANES)), np.empty((AVERAGES, TERMS, LANES))
    outline = np.empty(end)
    write_outline(shape, split, outline)
    for group in range(len(rows)):
        series, model, tracker = rows[group], models[group], trackers[group]
        whiten_terms(series, strides, model, tracker, split, outline, averages, room)
        fit = regress(room, split)
        before, both = _sum_residuals(room, split, fit, whitened[group])
        figures = contrast[:, group]
        _weigh(series, split, outline, model, tracker, fit, before, both, fewest_after, figures)
    return contrast, whitened


@step
def _sum_residuals(
    room: Floats, split: int, fit: Regression, whitened: Floats
) -> tuple[Residuals, Residuals]:
    """Those before the split, and those of both sides. Noise counts where the evidence lies."""
    fading = smaller(fit.concentration / NOISE_SPAN, 1 / SHORTEST_NOISE_SPAN)
    readings = count = sizes = squares = lagged = last = spread(0.0)
    for t in range(split):
        residual = load(room, READINGS, t) - fit.jump * load(room, LEFT, t)
        present = load(room, PRESENCE, t)
        store(whitened, t, where(present > 0, residual, np.nan))
        kept = 1 - fading * present
        readings, count = readings + present, kept * count + present
        squares, lagged = kept * squares + residual * residual, kept * lagged + residual * last
        sizes, last = kept * sizes + magnitude(residual), where(present > 0, residual, last)
    before, weight = Residuals(count, squares, sizes, lagged, readings), spread(1.0)
    for t in range(split, room.shape[1]):
        residual = load(room, READINGS, t) - fit.jump * load(room, LEFT, t)
        present = load(room, PRESENCE, t)
        store(whitened, t, where(present > 0, residual + fit.jump * load(room, CHANGE, t), np.nan))
        readings, count = readings + present, count + weight * present
        squares, lagged = squares + weight * residual * residual, lagged + weight * residual * last
        sizes, last = sizes + weight * magnitude(residual), where(present > 0, residual, last)
        weight *= 1 - fading * present
    return before, Residuals(count, squares, sizes, lagged, readings)


@step
def _weigh(
    series: Floats,
    split: int,
    outline: Floats,
    model: Floats,
    tracker: Floats,
    fit: Regression,
    before: Residuals,
    both: Residuals,
    fewest_after: int,
    figures: Floats,
) -> None:
    """Set the jump against its noise, and write one group's `figures`."""
    jump, energy, after = fit.jump, fit.energy, both.weight - before.weight
    floor = load(model, VARIANCE_FLOOR) + RESOLUTION * jump * jump + 1e-150
    # Few readings are topped up with the noise that came before them.
    earlier = smaller(larger(ENOUGH_FOR_NOISE - both.readings, 0.0), load(tracker, ERRORS))
    earlier_squares = earlier * load(tracker, VARIANCE)
    freedom = larger(both.weight - 1.5, 1.0) + earlier
    pooled = (both.squares + earlier_squares) / freedom + floor
    noise_before = before.squares / larger(before.weight - 0.5, 1.0) + floor
    noise_after = (both.squares - before.squares) / larger(after - 1, 1.0) + floor

    # As in Welch's test each side has its own noise, but none is quieter than both together.
    excess_before = larger(noise_before - pooled, 0.0) * fit.share_before
    excess_after = larger(noise_after - pooled, 0.0) * (1 - fit.share_before)
    noise = pooled + excess_before + excess_after
    least_error = load(model, JUMP_FLOOR) + pooled * load(model, JUMP_SHARE)
    error, floored_squares = noise / energy + least_error, both.squares + both.weight * floor
    if averages_in_use(model):
        # Among jolts, the mean size of the errors tells more of the noise than their squares do.
        usual = np.pi / 2 * both.sizes * both.sizes / both.weight + both.weight * floor
        jolts = (1 - smaller(usual / floored_squares, 1.0)) * noise / energy
        swings = unrest(series, split, outline, jump, pooled)
        error += jolted_share(model, fit.concentration) * (swings - jolts)

    # One over Satterthwaite's degrees of freedom. Fading weights are worth up to twice their sum.
    unsure = excess_before * excess_before / before.weight + excess_after * excess_after / after
    unsure += (pooled - floor) * (pooled - floor) / (freedom * (2 - both.weight / both.readings))
    unsure = unsure / (noise * noise) + tail_uncertainty(model, fit.concentration)
    unsure = larger(smaller(unsure, 1 / _LEAST_FREEDOM), 1e-6)
    square = jump * jump / (error * doubt_factor(model, fit.concentration))
    score = (1 / unsure - 0.5) * log(1 + unsure * square)

    is_seen = (before.readings >= 2) & (after >= 1) & (energy > SINGULAR) & (jump != 0)
    earlier_noise = (before.squares + earlier_squares) / larger(
        before.weight - 1 + earlier, 1.0
    ) + floor
    rough = jump * jump / (smaller(earlier_noise, pooled) / energy + least_error)
    slope = fit.slope * load(model, IS_MOVING)
    for figure, values in (
        (JUMP, jump),
        (ERROR, where(is_seen, error, np.inf)),
        (SCORE, where(is_seen & (both.readings - before.readings >= fewest_after), score, 0.0)),
        (ROUGH_SCORE, where(is_seen, rough, 0.0)),
        (NOISE, pooled),
        (NOISE_BEFORE, noise_before),
        (NOISE_AFTER, noise_after),
        (CORRELATION, where(is_seen, both.lagged / floored_squares, 0.0)),
        (SLOPE, slope),
        (SLOPE_SCORE, slope * slope * fit.slope_energy / pooled),
    ):
        store(figures, figure, values)
