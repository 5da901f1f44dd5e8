"""A fit's confidence interval, and how long to wait before it can be trusted."""

import math

import numpy as np

from streamcp.inference import shapes
from streamcp.inference.look import Fit
from streamcp.inference.profile import (
    edge_of_constant_side,
    overshoot,
    tolerated_loss,
    widen_to_data,
)
from streamcp.inference.shapes import STEP
from streamcp.kernels.compiled import Floats, exact_kernel

# All were set on the simulated tables of docs/accuracy.md. Gains are twice a log likelihood ratio.
_MISS_SHARE = 0.8  # The rest is set aside for the error in the jump's direction, size and noise.
_RAMP_PRICE = 9.0  # The gain by which a ramp's start is held back in a step's interval.
_GRADUAL_WIDENING = 7 / 3  # A start is fitted along with a length and a shape.
# Noise that has just grown this much is underrated, since its first rows were cleaned as outliers.
_LOUDER, _LOUDER_WIDENING = 1.5, 2.0
PATIENCE = 80.0
"""The squared z-score awaited from the rows after a change: several widths of its interval."""
DECISIVE = 8.0
"""The gain by which a step must beat a move that is still going on."""
_LONGEST_PATIENCE = 250.0  # The squared z-score at which a step is accepted without that.
_LATER = 1.25  # Times its age: when a change of doubtful shape is looked at again.
_DRIFT_WAIT = 16  # Under drift the evidence comes at once, but a jolt takes rows to go back.
_BEYOND_DOUBT = 400.0  # A squared z-score above this shortens that wait in proportion.
DRIFTING = 0.7
"""With weights that sum to more, a step's evidence lies mostly in its first rows."""


def interval(fit: Fit, confidence: float) -> tuple[int, int]:
    """The first and last row at which the change fits nearly as well as at its best."""
    measure, place, rows = fit.measure, fit.place, fit.projection.rows
    freedom = 2.0 * max(min(place, fit.readings), 4)
    if fit.shape == STEP:
        below, above = _step_tolerances(fit, confidence, freedom)
        gains = np.maximum(fit.profile.steps, fit.profile.gradual - _RAMP_PRICE * measure.variance)
    else:
        height = tolerated_loss(1e-3, freedom, 1 - confidence)
        below = above = _GRADUAL_WIDENING * height * measure.variance
        gains = np.maximum(fit.profile.steps, fit.profile.gradual)
    gains[place], first = np.inf, fit.profile.first
    low = first + int((gains[first:] >= fit.gain - below).argmax())
    high = len(gains) - 1 - int((gains[::-1] >= fit.gain - above).argmax())
    if shapes.is_abrupt(fit.shape) and fit.shape != STEP:  # Each row of it may be called the step.
        high = min(max(high, place + math.ceil(abs(fit.shape)) - 1), len(gains) - 1)
    # The change may have come in any of the rows that showed nothing of it.
    return min(int(rows[low - 1]) + 1 if low else 0, fit.split), max(int(rows[high]), fit.split)


def best_row(fit: Fit, low: int, high: int) -> int:
    """The split, or the row in or beside its interval at which a side without any noise ends."""
    projection = fit.projection
    first, last = (
        projection.place(low) - 1,
        min(projection.place(high) + 1, len(projection.rows) - 1),
    )
    place = edge_of_constant_side(projection.series, first, fit.place, last)
    return fit.split if place == fit.place else int(projection.rows[place])


def _step_tolerances(fit: Fit, confidence: float, freedom: float) -> tuple[float, float]:
    """The height of the paper's random walk on each side, as a loss of gain."""
    measure, place = fit.measure, fit.place
    jump = max(measure.jump, 1e-9)
    # A split below the best one would give rows from after the change to the old level.
    noises = measure.after, measure.before
    # After its first row, the walk moves only by what the predictor leaves of the jump.
    # Dependent rows move as one, so its steps are those of the plain variance.
    left = min(max(1 - fit.projection.persistence, 1 - DRIFTING), 1.0)
    strides = [left * jump * math.sqrt(measure.inflation / noise) for noise in noises]
    chances = [overshoot(stride) for stride in strides]
    walk = np.empty(len(measure.noise) + 1)
    walk[0], walk[1:] = 0.0, measure.noise - jump / 2
    walk[place + 1 :] += jump
    walk = walk.cumsum() * jump
    heights = []
    for noise, stride, chance, far in zip(
        noises, strides, chances, (len(walk) - 1, 0), strict=True
    ):
        # The noisier side, which misses more often, gets more of the miss rate.
        tail = _MISS_SHARE * 2 * (1 - math.sqrt(confidence)) * chance / sum(chances)
        height = tolerated_loss(stride, freedom, tail) * noise
        if noise == measure.after > _LOUDER * measure.before:
            height *= _LOUDER_WIDENING
        heights.append(2 * widen_to_data(walk, far, place, height, tail))
    return heights[0], heights[1]


def rows_to_await(fit: Fit, patience: float, horizon: int, tells_shapes: bool) -> float:
    """The age at which a change's size, shape and interval will have settled."""
    if fit.shape != STEP:
        missing = patience * fit.measure.variance / max(fit.gain, 1e-100)
        if missing > 1:  # The evidence for a move grows with nearly the cube of its age.
            return fit.age * max(missing**0.4, 1.1) + 1
        may_be_step = fit.gain - fit.profile.steps.max() < 2 * DECISIVE * fit.measure.variance
        is_worth_waiting = fit.gain < _LONGEST_PATIENCE * fit.measure.variance
        return _LATER * fit.age + 1 if may_be_step and is_worth_waiting else fit.age
    projection = fit.projection
    wanted, longest, most = _readings_until(
        projection.weights, projection.presence[fit.place :], fit.sharpness, patience, horizon
    )
    if projection.persistence > DRIFTING:
        wanted = max(wanted, int(_DRIFT_WAIT * min(_BEYOND_DOUBT / most, 1.0)))
    if tells_shapes and wanted <= fit.readings < longest and fit.lead_over_ramp() < DECISIVE:
        wanted = _LATER * fit.readings + 1
    return wanted * fit.age / fit.readings


@exact_kernel
def _readings_until(
    weights: Floats, presence: Floats, sharpness: float, patience: float, horizon: int
) -> tuple[float, int, float]:
    """The readings that bring a step most of its evidence and nearly all, and all of it."""
    evidence, seen, most = np.ones(horizon), 0.0, 0.0
    for share in presence:
        seen += share
    shapes.whiten(evidence, weights, 1)
    for t in range(horizon):
        most += evidence[t] * evidence[t] * (sharpness * seen / len(presence) + 1e-100)
        evidence[t] = most
    wanted = longest = 0
    for t in range(horizon):
        wanted += evidence[t] < min(patience, 0.8 * most)
        longest += evidence[t] < min(_LONGEST_PATIENCE, 0.9 * most)
    return wanted + 1.0, longest, most
