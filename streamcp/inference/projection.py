"""Reduce the channels to one series along the direction of a jump."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.baseline.predictor import AVERAGES, IS_MOVING, VARIANCE_FLOOR, has_slope
from streamcp.inference import shapes
from streamcp.inference.contrast import ERROR, JUMP, NOISE
from streamcp.inference.noise import RESOLUTION, describe_noise
from streamcp.inference.starts import Profile, profile
from streamcp.kernels.compiled import Floats, Integers, exact_kernel
from streamcp.kernels.lanes import (
    LANES,
    anywhere,
    larger,
    load,
    magnitude,
    spread,
    sqrt,
    store,
    total,
    where,
)

_PENALTIES = (0.0, 1.0, 2.0, 3.0)  # In standard errors. A finer grid gained nothing in simulations.
_UNSEEN = 1e-3  # A row that shows less of the jump says nothing of where it lies.
_SLOPED_SHARE = 0.3  # With this much of the jump in channels with a slope, their sum gets one.
_WANDERING = 0.9  # Weights that sum to more leave no level for `max_correlation` to refer to.


@exact_kernel
def choose_penalty(scores: Floats) -> float:
    """The soft threshold (the paper's lambda, in standard errors) that keeps most of the signal.

    Stein's identity tells how much of a thresholded jump's length is noise, which lets one rule
    serve both sparse and dense changes.
    """
    best, best_signal = 0.0, -math.inf
    for penalty in _PENALTIES:
        signal, squares = spread(0.0), spread(0.0)
        for group in range(len(scores)):
            size = sqrt(load(scores, group))
            kept = larger(size - penalty, 0.0)
            signal += where(kept > 0, kept * size - 1.0, 0.0)
            squares += kept * kept
        length = math.sqrt(total(squares))
        if length > 0 and total(signal) / length > best_signal:
            best, best_signal = penalty, total(signal) / length
    return best


class Measure(NamedTuple):
    """A change of one start and shape, in the units of a `Projection`."""

    signature: Floats
    jump: float
    noise: Floats
    """What is left in each row."""
    before: float
    """The long-run variance of the noise before the start."""
    after: float
    pooled: float
    inflation: float
    """The long-run variance over the plain one."""
    redundancy: float
    """The noise over that of independent channels. Ten that move as one have 10."""

    @property
    def variance(self) -> float:
        """That of the noisier side."""
        return max(self.before, self.after)


class Projection:
    """The sum of the channels whose score passes `cut`, weighted by their thresholded z-scores.

    Its noise would have unit variance if the channels were independent. Rows that show nothing of
    the jump are left out, so positions in it are called places, to tell them from rows.
    """

    rows: Integers
    """The row of each place."""
    presence: Floats
    """At each place, the share of the jump that lies in channels with a reading."""
    weights: Floats
    """Those of the predictor that gives the sum's signature."""

    def __init__(
        self,
        contrast: Floats,
        whitened: Floats,
        models: Floats,
        fitted: tuple[int, float],
        scores: Floats,
        cut: float,
        penalty: float,
    ) -> None:
        table, self.rows, self.weights, moving, sloped, self._floor, self._channels = _project(
            whitened, contrast, scores, models, cut, penalty, *fitted
        )
        self._has_every_row = len(self.rows) == whitened.shape[1]
        self.series, self.presence = table[0, : len(self.rows)], table[1, : len(self.rows)]
        self.persistence: float = sum(self.weights.tolist())
        """The sum of the weights."""
        self.moving_share = moving
        """The share of the jump in channels that were already moving."""
        self._terms = shapes.prepare(
            self.series, self.presence, self.weights, sloped > _SLOPED_SHARE
        )

    def place(self, row: int) -> int:
        """The first place at or after a row."""
        if self._has_every_row:
            return min(row, len(self.rows))
        return int(self.rows.searchsorted(row))

    def profile(self, first: int, is_gradual: bool) -> Profile:
        """How well a change fits from each place since `first`."""
        return profile(self._terms, self.presence, self.weights, first, is_gradual)

    def measure(self, place: int, shape: float, max_inflation: float) -> Measure:
        """Fit the size of a change, and describe the noise around it."""
        jump, signature, noise = shapes.fit_shape(
            self._terms, self.presence, self.weights, shape, place
        )
        before, after, plain, inflation = describe_noise(noise, signature, place)
        # What the predictor has taken out counts towards the limit.
        taken = 0.0 if self.persistence > _WANDERING else self.persistence
        left = (1 - taken) / (1 + taken)
        inflation = min(inflation, max(max_inflation * left, 1.0))
        least = self._floor + RESOLUTION * jump * jump + 1e-100
        pooled = plain * inflation + least
        # A short side may look quiet by chance, so it is believed only in part.
        before, after = before * inflation + least, after * inflation + least
        before = max(before, min(pooled, 2 * before), 0.01 * pooled)
        after = max(after, min(pooled, 2 * after), 0.01 * pooled)
        redundancy = max(min(plain, self._channels - self._floor) * inflation + self._floor, 1.0)
        return Measure(signature, jump, noise, before, after, pooled, inflation, redundancy)


@exact_kernel
def _project(
    whitened: Floats,
    contrast: Floats,
    scores: Floats,
    models: Floats,
    cut: float,
    penalty: float,
    split: int,
    shape: float,
) -> tuple[Floats, Integers, Floats, float, float, float, float]:
    end = whitened.shape[1]
    sums, weights = np.zeros((2, end, LANES)), np.zeros((AVERAGES, LANES))
    squares = jump = bias = moving = sloped = floor = sizes = spread(0.0)
    for group in range(len(whitened)):
        score, model = load(scores, group), models[group]
        passes = score > cut
        if not anywhere(passes):
            continue
        own, noise = load(contrast, JUMP, group), load(contrast, NOISE, group)
        size = where(passes, sqrt(score) - penalty, 0.0)
        weight = where(own > 0, size, 0 - size) / sqrt(noise)
        share = weight * own
        for t in range(end):
            value = load(whitened, group, t)
            store(sums, 0, t, load(sums, 0, t) + where(value == value, weight * value, 0.0))
            store(sums, 1, t, load(sums, 1, t) + where(value == value, share, 0.0))
        for k in range(AVERAGES):
            store(weights, k, load(weights, k) + share * load(model, k))
        squares, jump = squares + size * size, jump + share
        moving += share * load(model, IS_MOVING)
        sizes += size
        sloped += share * has_slope(model, split)
        floor += size * size * load(model, VARIANCE_FLOOR) / noise
        error = load(contrast, ERROR, group)
        bias += where(passes, error * sqrt(score / noise) / magnitude(own), 0.0)

    per_length, per_jump = 1 / math.sqrt(total(squares) + 1e-300), 1 / (total(jump) + 1e-300)
    table, rows, mean_weights = np.empty((3, end)), np.empty(end, np.int64), np.empty(AVERAGES)
    series, presence, places, place = table[0], table[1], 0, 0
    for t in range(end):
        series[places] = total(load(sums, 0, t)) * per_length
        presence[places], rows[places] = total(load(sums, 1, t)) * per_jump, t
        places += presence[places] > _UNSEEN
        place = places if t < split else place
    for k in range(AVERAGES):
        mean_weights[k] = total(load(weights, k)) * per_jump
    # Weights that are fitted to the same rows pull the two sides apart (Stein's identity).
    signature, pull = table[2][place:places], total(bias) * per_length
    shapes.write_outline(shape, 0, signature)
    shapes.whiten(signature, mean_weights, 1)
    for t in range(place, places):
        series[t] -= pull * presence[t] * signature[t - place]
    return (
        table,
        rows[:places],
        mean_weights,
        total(moving) * per_jump,
        total(sloped) * per_jump,
        total(floor) * per_length**2,
        (total(sizes) * per_length) ** 2,
    )
