"""Choose a channel's weights from its moments, keeping only what the readings support."""

import math

import numpy as np

from streamcp.baseline.pooling import choose_members, sum_members
from streamcp.baseline.predictor import (
    AVERAGES,
    COUNT,
    DOUBT,
    ERRORS,
    FOURTHS,
    KURTOSIS,
    MOMENTS_SIZE,
    SQUARES,
    TERMS,
)
from streamcp.kernels.compiled import Flags, Floats, exact_kernel, step
from streamcp.kernels.lanes import LANES, load, store

YOUNG_KURTOSIS = 1.5
"""Until they are measured, tails are taken to be those of Student's law with 8 degrees."""
_FEWEST_READINGS, _FEW_READINGS = 8.0, 24.0
_NO_LIMIT = 0.999  # The default `max_correlation`.
_COLLINEAR = 1e-9
_RIDGE = 0.25  # In readings. It keeps the weights of near-equal averages from cancelling wildly.
_TAIL_TRUST = 50.0  # The errors at which their own kurtosis counts for half.
# Prices are twice a log likelihood. Both were set on the simulated tables of docs/accuracy.md.
# A needless short average costs little power. A long one hides small steps, so it is dearer.
_SINGLE_PRICES = (4.0, 5.0, 6.0, 7.0, 7.0, 7.0, 7.0, 7.0, 7.0)
_EXTRA_PRICE = 2.0  # Added to BIC's, since the best of nine averages is chosen.
_POOLINGS = 2  # The first pool holds every channel, and the second those that it suited.
_FAINT = 0.4  # Such weights are more likely chance than a wandering level.
_RETURN_SCORE = 8.2  # The square of Dickey and Fuller's t at 5%, with an unknown mean.


@exact_kernel
def fit(moments: Floats, trackers: Floats, models: Floats, max_correlation: float) -> None:
    """Choose each channel's weights from its moments or a pool's, and measure its tails."""
    pool = len(models) * LANES  # The pool's row comes after the channels'.
    products, weights = np.empty((pool + 1, MOMENTS_SIZE)), np.zeros((pool + 1, AVERAGES))
    matrix, merits = np.zeros((TERMS, 2 * LANES)), np.zeros(pool + 1)
    is_known, is_pooled = np.zeros(pool, np.bool_), np.zeros(pool, np.bool_)
    for channel in range(pool if max_correlation > 0 else 0):
        own = products[channel]
        for row in range(MOMENTS_SIZE):
            own[row] = moments[channel // LANES, row, channel % LANES]
        is_known[channel] = own[COUNT] >= _FEWEST_READINGS and own[COUNT - 1] > 0
        is_pooled[channel] = is_known[channel] and max_correlation > _FAINT
    # One loop serves channels and pool, since each call of a step is compiled anew.
    for turn in range(pool + _POOLINGS):
        row = min(turn, pool)
        for k in range(AVERAGES):
            weights[row, k] = 0.0
        if is_known[row] if row < pool else sum_members(products, is_pooled, products[pool]):
            merits[row] = _choose_weights(products[row], matrix, weights[row])
        if row == pool:
            choose_members(products, merits, weights, is_known, is_pooled)
    _write_models(moments, trackers, weights, is_pooled, max_correlation, models)


@step
def _write_models(
    moments: Floats,
    trackers: Floats,
    weights: Floats,
    is_pooled: Flags,
    max_correlation: float,
    models: Floats,
) -> None:
    channels = dependent = 0
    for channel in range(len(is_pooled)):
        group, lane = divmod(channel, LANES)
        model, own = models[group, :, lane], weights[-1 if is_pooled[channel] else channel]
        total = peak = 0.0
        for k in range(AVERAGES):
            total += own[k]
            peak = max(peak, abs(total))  # The weights of a cycle cancel in their sum.
        is_limited = max_correlation < _NO_LIMIT and peak > max_correlation
        for k in range(AVERAGES):
            model[k] = own[k] * (max_correlation / peak if is_limited else 1.0)
        model[DOUBT] = peak > 0 and not is_limited
        channels += moments[group, COUNT, lane] > 0
        dependent += total > 0.5 and not is_limited
        tracker = trackers[group, :, lane]
        kurtosis = tracker[FOURTHS] / (tracker[SQUARES] ** 2 + 1e-300) - 3
        trust = tracker[ERRORS] / (tracker[ERRORS] + _TAIL_TRUST)
        model[KURTOSIS] = trust * max(kurtosis, 0.0) + (1 - trust) * YOUNG_KURTOSIS
    for channel in range(len(is_pooled)):
        # Dependence may have been missed in few readings, or where most channels have some.
        group, lane = divmod(channel, LANES)
        count = moments[group, COUNT, lane]
        missed = max(1 / (1 + (count / _FEW_READINGS) ** 2), (dependent / max(channels, 1)) ** 2)
        doubt = max(models[group, DOUBT, lane], missed * (max_correlation >= _NO_LIMIT))
        models[group, DOUBT, lane] = doubt / (count + 1) if count else 0.0


@step
def _choose_weights(products: Floats, matrix: Floats, weights: Floats) -> float:
    """Take the best of no average, one, or several, by penalised likelihood, and return that."""
    count, squares = products[COUNT], products[COUNT - 1]
    _unpack(products, matrix)
    single, single_merit = 0, 0.0
    for k in range(AVERAGES):
        left = max(1 - max(matrix[AVERAGES, k], 0.0) ** 2 / (matrix[k, k] * squares), _COLLINEAR)
        if count * (1 - left) > _SINGLE_PRICES[k] * left:  # A bound that saves the logarithm.
            merit = -count * math.log(left) - _SINGLE_PRICES[k]
            if merit > single_merit:
                single, single_merit = k, merit

    price = (math.log(count) + _EXTRA_PRICE) * count / max(count - 2 * TERMS, 1.0)
    chosen = _eliminate(products, matrix, price / count)
    terms = 0
    for k in range(AVERAGES):
        terms += chosen >> k & 1
    left = max(matrix[AVERAGES, AVERAGES] / squares, _COLLINEAR)
    merit = -count * math.log(left) - terms * price
    if merit <= single_merit:
        if single_merit <= 0:
            return 0.0
        _unpack(products, matrix)
        _sweep(matrix, single)
        chosen, merit = 1 << single, single_merit

    # Unless the readings plainly return to their level, they are taken to wander freely.
    total, total_variance = 0.0, 0.0
    for k in range(AVERAGES):
        if chosen >> k & 1:
            total += matrix[k, AVERAGES]
            for other in range(AVERAGES):
                weights[k] += matrix[k, other] * (chosen >> other & 1)
            total_variance += weights[k]
    noise = max(matrix[AVERAGES, AVERAGES], 0.0) / count
    returns = total < 1 and (1 - total) ** 2 > _RETURN_SCORE * noise * total_variance
    returns |= total < _FAINT
    wanted = max(total, 0.0) if returns else 1.0
    for k in range(AVERAGES):
        if chosen >> k & 1:
            weights[k] = matrix[k, AVERAGES] + weights[k] / total_variance * (wanted - total)
    return float(merit)


@step
def _eliminate(products: Floats, matrix: Floats, least_share: float) -> int:
    """Regress on all averages, then drop the least useful in turn. Return a bit for each kept."""
    chosen = 0
    for k in range(AVERAGES):
        if matrix[k, k] > _COLLINEAR * products[k * (k + 3) // 2]:
            _sweep(matrix, k)
            chosen |= 1 << k
    # One average alone is judged more kindly than here, so several must pay for two.
    if products[COUNT - 1] < math.exp(2 * least_share) * matrix[AVERAGES, AVERAGES]:
        matrix[AVERAGES, AVERAGES] = products[COUNT - 1]
        return 0
    while chosen:
        weakest, least = -1, least_share * matrix[AVERAGES, AVERAGES]
        for k in range(AVERAGES):
            if chosen >> k & 1 and matrix[k, AVERAGES] ** 2 < least * matrix[k, k]:
                weakest, least = k, matrix[k, AVERAGES] ** 2 / matrix[k, k]
        if weakest < 0:
            break
        _sweep(matrix, weakest)
        chosen ^= 1 << weakest
    return chosen


@step
def _unpack(products: Floats, matrix: Floats) -> None:
    for first in range(TERMS):
        for second in range(first + 1):
            product = products[first * (first + 1) // 2 + second]
            matrix[first, second] = matrix[second, first] = product
        matrix[first, first] += _RIDGE * (first < AVERAGES)


@step
def _sweep(matrix: Floats, k: int) -> None:
    """Goodnight's sweep operator: bring term k into the regression, or take it out again."""
    inverse = 1 / matrix[k, k]
    left, right = load(matrix, k, 0) * inverse, load(matrix, k, LANES) * inverse
    for row in range(TERMS):
        factor = matrix[row, k]
        store(matrix, row, 0, load(matrix, row, 0) - factor * left)
        store(matrix, row, LANES, load(matrix, row, LANES) - factor * right)
        matrix[row, k] = -factor * inverse
    store(matrix, k, 0, left)
    store(matrix, k, LANES, right)
    matrix[k, k] = inverse
