"""Measure a change of a given start and shape in each channel, against that channel's baseline.

The readings, the change's shape and the unknown level are all whitened by the channel's predictor.
What is left is the paper's least squares problem with independent noise.
"""

import numpy as np

from streamcp.baseline.predictor import (
    AVERAGES,
    DOUBT,
    ENOUGH_FOR_NOISE,
    ERRORS,
    IS_MOVING,
    JUMP_FLOOR,
    JUMP_SHARE,
    KURTOSIS,
    LEVEL,
    VARIANCE,
    VARIANCE_FLOOR,
    averages_in_use,
    has_slope,
    weight_sum,
    whiten,
)
from streamcp.inference.noise import NOISE_SPAN, SHORTEST_NOISE_SPAN
from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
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
_READINGS, _LEVEL, _SLOPE, _CHANGE, _INPUT = range(5)

_NEAR = 16  # The rows on each side that show whether the noise is louder around the split.
_JOLTED_KURTOSIS = 2.0
_WANDER_SHARE = 0.3
_TAIL_FREEDOM = 100.0
_SHORT_AVERAGES, _CLEAR_PULL = 6, 0.06
_MOST_KURTOSIS = 6.0
_LEAST_FREEDOM = 6.0
_DOUBT_WEIGHT, _STILL_DOUBT, _MOST_DOUBT = 10.0, 0.5, 8.0
_RESOLUTION = 1e-12  # Noiseless data gets noise of a millionth of its jump.


@exact_kernel
def compare(
    rows: Floats,
    strides: Floats,
    models: Floats,
    trackers: Floats,
    split: int,
    shape: Floats,
    fewest_after: int,
) -> tuple[Floats, Floats]:
    """Fit a change that follows `shape` from row `split` to the end of `shape`.

    Returns the contrast, and the whitened rows less all that was fitted but the change.
    """
    end = split + len(shape)
    contrast = np.empty((CONTRAST_SIZE, len(rows), LANES))
    whitened, room = np.empty((len(rows), end, LANES)), np.empty((_INPUT + 1, end, LANES))
    averages = np.empty((AVERAGES, LANES))
    for group in range(len(rows)):
        model, tracker = models[group], trackers[group]
        _whiten_terms(rows[group], strides, model, tracker, split, shape, averages, room)
        _fit(
            rows[group],
            shape,
            room,
            split,
            model,
            tracker,
            fewest_after,
            whitened[group],
            contrast,
            group,
        )
    return contrast, whitened


@step
def _whiten_terms(
    series: Floats,
    strides: Floats,
    model: Floats,
    tracker: Floats,
    split: int,
    shape: Floats,
    averages: Floats,
    room: Floats,
) -> None:
    end, level, moving = split + len(shape), load(tracker, LEVEL, 0), has_slope(model, split)
    is_still = averages_in_use(model) == 0
    for term in range(_INPUT):
        target = room[term if is_still else _INPUT]
        for t in range(end):
            value = load(series, t, 0) - level
            if term == _LEVEL:
                value = 0 * value + 1
            elif term == _SLOPE:
                value = 0 * value + moving * t
            elif term == _CHANGE:
                value = 0 * value + (shape[t - split] if t >= split else 0.0)
            store(target, t, 0, value)
        if is_still:
            continue
        for k in range(AVERAGES):
            store(averages, k, 0, load(tracker, k, 0) - level if term == _READINGS else spread(0.0))
        whiten(target, strides, end, model, averages, room[term])


@step
def _known(series: Floats, t: int) -> Lanes:
    value = load(series, t, 0)
    return where(value == value, value, 0.0)


@step
def _remove(room: Floats, term: int) -> tuple[Lanes, Lanes, Lanes]:
    """Regress the readings and the change on one term, and keep what is left of each.

    Returns both coefficients, and the term's sum of squares.
    """
    squares = readings = change = slope = spread(0.0)
    for t in range(room.shape[1]):
        value = _known(room[term], t)
        squares += value * value
        readings += value * _known(room[_READINGS], t)
        change += value * _known(room[_CHANGE], t)
        slope += value * _known(room[_SLOPE], t)
    per_square = where(squares > 1e-9, 1 / squares, 0.0)
    readings, change, slope = readings * per_square, change * per_square, slope * per_square
    for t in range(room.shape[1]):
        value = load(room[term], t, 0)
        store(room[_READINGS], t, 0, load(room[_READINGS], t, 0) - readings * value)
        store(room[_CHANGE], t, 0, load(room[_CHANGE], t, 0) - change * value)
        store(room[_SLOPE], t, 0, load(room[_SLOPE], t, 0) - slope * value)
    return readings, change, squares


@step
def _fit(
    series: Floats,
    shape: Floats,
    room: Floats,
    split: int,
    model: Floats,
    tracker: Floats,
    fewest_after: int,
    whitened: Floats,
    contrast: Floats,
    group: int,
) -> None:
    end = room.shape[1]
    for t in range(end):
        store(whitened, t, 0, load(room[_CHANGE], t, 0))
    _remove(room, _LEVEL)
    slope = change_slope = slope_squares = spread(0.0)
    if anywhere(has_slope(model, split) > 0):
        slope, change_slope, slope_squares = _remove(room, _SLOPE)

    energy = energy_before = fourths = products = spread(0.0)
    for t in range(end):
        change = _known(room[_CHANGE], t)
        energy_before = energy if t == split else energy_before
        energy += change * change
        fourths += (change * change) * (change * change)
        products += change * _known(room[_READINGS], t)
    jump = where(energy > 1e-9, products / energy, 0.0)

    # Noise is measured where the evidence lies: rows count less the further they are from it.
    concentration = fourths / (energy * energy + 1e-300)  # One over the readings that tell.
    fading = 1 - smaller(concentration / NOISE_SPAN, 1 / SHORTEST_NOISE_SPAN)
    readings = count = sizes = squares = lagged = last = spread(0.0)
    for t in range(split):
        residual = load(room[_READINGS], t, 0) - jump * load(room[_CHANGE], t, 0)
        store(whitened, t, 0, residual)
        present = where(residual == residual, 1.0, 0.0)
        residual, kept = where(present > 0, residual, 0.0), where(present > 0, fading, 1.0)
        readings, count = readings + present, kept * count + present
        squares, lagged = kept * squares + residual * residual, kept * lagged + residual * last
        sizes, last = kept * sizes + magnitude(residual), where(present > 0, residual, last)
    before, squares_before, readings_before, weight = count, squares, readings, spread(1.0)
    for t in range(split, end):
        residual = load(room[_READINGS], t, 0) - jump * load(room[_CHANGE], t, 0)
        store(whitened, t, 0, residual + jump * load(whitened, t, 0))
        present = where(residual == residual, 1.0, 0.0)
        residual = where(present > 0, residual, 0.0)
        readings, count = readings + present, count + weight * present
        squares, lagged = squares + weight * residual * residual, lagged + weight * residual * last
        sizes += weight * magnitude(residual)
        weight, last = (
            where(present > 0, weight * fading, weight),
            where(present > 0, residual, last),
        )
    after = count - before

    floor = load(model, VARIANCE_FLOOR, 0) + _RESOLUTION * jump * jump + 1e-150
    # Few readings are topped up with the noise that came before them.
    earlier = smaller(larger(ENOUGH_FOR_NOISE - readings, 0.0), load(tracker, ERRORS, 0))
    earlier_squares = earlier * load(tracker, VARIANCE, 0)
    freedom = larger(count - 1.5, 1.0) + earlier
    pooled = (squares + earlier_squares) / freedom + floor
    noise_before = squares_before / larger(before - 0.5, 1.0) + floor
    noise_after = (squares - squares_before) / larger(after - 1, 1.0) + floor

    # As in Welch's test each side has its own noise, but none is quieter than both together.
    share = energy_before / energy
    excess_before = larger(noise_before - pooled, 0.0) * share
    excess_after = larger(noise_after - pooled, 0.0) * (1 - share)
    noise = pooled + excess_before + excess_after
    least_error = load(model, JUMP_FLOOR, 0) + pooled * load(model, JUMP_SHARE, 0)
    kurtosis = load(model, KURTOSIS, 0) * concentration
    error = noise / energy + least_error
    if averages_in_use(model):
        wander = _wander(series, split, shape, jump)
        jolted = kurtosis / (kurtosis + _JOLTED_KURTOSIS)
        usual = smaller(
            (np.pi / 2 * sizes * sizes / count + count * floor) / (squares + count * floor), 1.0
        )
        error -= jolted * (1 - usual) * noise / energy
        error += larger(wander - pooled, 0.0) * _WANDER_SHARE * jolted

    # Satterthwaite's degrees of freedom, and those of a Student law with the jump's kurtosis.
    unsure = excess_before * excess_before / before + excess_after * excess_after / after
    faded = 2 - count / readings  # Fading weights are worth up to twice their sum.
    unsure = (unsure + (pooled - floor) * (pooled - floor) / (freedom * faded)) / (noise * noise)
    fades = _jolts_fade(model)
    kurtosis = smaller(load(model, KURTOSIS, 0), _MOST_KURTOSIS) * concentration
    unsure += kurtosis * (fades / (6 + 4 * kurtosis) + (1 - fades) / (6 + _TAIL_FREEDOM * kurtosis))
    unsure = larger(smaller(unsure, 1 / _LEAST_FREEDOM), 1e-6)
    persistence = weight_sum(model, AVERAGES)
    doubt = _DOUBT_WEIGHT * load(model, DOUBT, 0) / concentration
    doubted = error * (
        1 + doubt / (1 + doubt / (_STILL_DOUBT + _MOST_DOUBT * persistence * persistence))
    )
    score = (1 / unsure - 0.5) * log(1 + unsure * jump * jump / doubted)

    is_seen = (readings_before >= 2) & (after >= 1) & (energy > 1e-9) & (jump != 0)
    known = (squares_before + earlier_squares) / larger(before - 1 + earlier, 1.0) + floor
    rough = jump * jump / (smaller(known, pooled) / energy + least_error)
    slope = (slope - jump * change_slope) * load(model, IS_MOVING, 0)
    for figure, values in (
        (JUMP, jump),
        (ERROR, where(is_seen, error, np.inf)),
        (SCORE, where(is_seen & (readings - readings_before >= fewest_after), score, 0.0)),
        (ROUGH_SCORE, where(is_seen, rough, 0.0)),
        (NOISE, pooled),
        (NOISE_BEFORE, noise_before),
        (NOISE_AFTER, noise_after),
        (CORRELATION, where(is_seen, lagged / (squares + count * floor), 0.0)),
        (SLOPE, slope),
        (SLOPE_SCORE, slope * slope * slope_squares / pooled),
    ):
        store(contrast[figure], group, 0, values)


@step
def _jolts_fade(model: Floats) -> Lanes:
    """1 where a jolt soon dies away, so that waiting tells it from a step; 0 where it stays."""
    pull = 1 - weight_sum(model, _SHORT_AVERAGES)
    share = smaller(larger(pull, 0.0) / _CLEAR_PULL, 1.0)
    return share * share


@step
def _wander(series: Floats, split: int, shape: Floats, jump: Lanes) -> Lanes:
    """The mean variance of the readings themselves, just before the split and just after it."""
    summed = spread(0.0)
    for start, stop in (
        (max(split - _NEAR, 0), split - 1),
        (split + 1, split + min(_NEAR, len(shape))),
    ):
        count = mean = squares = spread(0.0)
        for t in range(start, stop):
            value = load(series, t, 0) - (shape[t - split] if t >= split else 0.0) * jump
            offset = where(value == value, value - mean, 0.0)
            count += where(value == value, 1.0, 0.0)
            mean += offset / larger(count, 1.0)
            squares += offset * where(value == value, value - mean, 0.0)
        summed += squares / larger(count - 1, 1.0)
    return 0.5 * summed
