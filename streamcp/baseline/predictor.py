"""Predict each reading from the channel's level and from nine moving averages of its past.

    prediction = level + sum over k of weight[k] * (average[k] - level)

With no weights a channel is still, as in the paper. Other weights give persistent noise, drift,
trends and cycles. The errors are white, and a change leaves a known signature in them.
Each channel's averages advance with its own readings, so a slow one keeps its own clock.
"""

import numpy as np

from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    Lanes,
    anywhere,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    store,
    where,
)

AVERAGES = 9
GAINS = 0.5 ** np.arange(AVERAGES)
"""Average k remembers about 2^k readings. The first is the last reading itself."""

# The rows of a model. The weights come first.
(
    DOUBT,  # The relative variance that fitting the weights adds to a score.
    KURTOSIS,  # The errors' excess kurtosis.
    SPACING,  # The usual rows from one reading to the next.
    VARIANCE_FLOOR,  # Noise that is added to the channel's own.
    JUMP_FLOOR,  # The variance of a jump that no number of readings brings down.
    JUMP_SHARE,  # The same as a share of the noise, for errors in the season or the causes.
    IS_MOVING,  # 1 while a gradual change is under way in this channel.
    SLOPE,  # Of that change, for each row.
    MODEL_SIZE,
) = range(AVERAGES, AVERAGES + 9)

# The rows of a tracker, which is the predictor's state at some row. The averages come first.
UNSETTLED = AVERAGES
"""For each average, the share of the last change that it has yet to take in."""
(
    LEVEL,
    INFORMATION,  # What the readings since the last change tell of its size, in readings.
    SINCE,  # How many those are.
    VARIANCE,  # Of recent errors.
    ERRORS,  # How many there have been.
    SQUARES,  # The mean second and fourth powers of the standardised errors.
    FOURTHS,
    SILENCE,  # The rows since the last reading.
    TRACKER_SIZE,
) = range(2 * AVERAGES, 2 * AVERAGES + 9)

TERMS = AVERAGES + 1
"""The averages and the reading, whose products make a table of moments."""
COUNT = TERMS * (TERMS + 1) // 2
MOMENTS_SIZE = COUNT + 1

ENOUGH_FOR_NOISE = 32.0
"""The errors from which their variance is taken to be known."""
_LEVEL_MEMORY = 1024.0
_VARIANCE_MEMORY = 64.0
_TAIL_MEMORY = 2048.0
_FIRST_ERRORS = 4.0
_HUBER = 9.0  # Squared: an error beyond three standard deviations counts as if it were three.
_LARGEST_TAIL = 49.0  # Squared: beyond seven standard deviations it is a change, not a tail.
_SHORTEST_OUTAGE = 4.0  # In usual spacings.
_ROWS_FOR_SLOPE = 128  # On fewer, a fitted slope would take much of a step for itself.
_TINY = 1e-100  # Keeps what decays away from subnormal numbers, which are slow.
_SILENT = 1e-90
_ROUNDING_OF_WEIGHTS = 1e-9
_ROUNDING = 1e-12  # Of a value: what is smaller is rounding error.


@step
def averages_in_use(model: Floats) -> int:
    """A bit for each average that has a weight in some lane."""
    used = 0
    for k in range(AVERAGES):
        used |= int(anywhere(load(model, k, 0) != 0)) << k
    return used


@step
def weight_sum(model: Floats, averages: int) -> Lanes:
    """That of the shortest `averages`. Over all, 0 is a still channel and 1 a wandering one."""
    total = spread(0.0)
    for k in range(averages):
        total += load(model, k, 0)
    return total


@step
def has_slope(model: Floats, split: int) -> Lanes:
    """1 where a slope is fitted beside the level: during a move, and where the level wanders."""
    total = weight_sum(model, AVERAGES)
    return where(
        total > (0.99 if split >= _ROWS_FOR_SLOPE else np.inf), 1.0, load(model, IS_MOVING, 0)
    )


@step
def begin_level(tracker: Floats) -> None:
    """Note a change of unknown size, which the next readings will measure."""
    for k in range(AVERAGES):
        store(tracker, UNSETTLED + k, 0, 1.0)
    store(tracker, INFORMATION, 0, 0.0)
    store(tracker, SINCE, 0, 0.0)


@step
def _trust_after(silence: Lanes, model: Floats) -> Lanes:
    """The share of an error that counts. After an outage the rest is put down to unseen drift."""
    spacings = silence / load(model, SPACING, 0)
    if not anywhere(spacings > _SHORTEST_OUTAGE):
        return spread(1.0)
    gain = spread(0.0)
    for k in range(AVERAGES):
        gain += load(model, k, 0) * GAINS[k]
    # A channel that returns to its level strays no further than its own spread.
    total = weight_sum(model, AVERAGES)
    spread_of_level = total * total / larger(1 - total * total, _TINY)
    unseen = smaller((spacings * gain) * (spacings * gain), spread_of_level)
    return where(spacings > _SHORTEST_OUTAGE, 1 / (1 + unseen), 1.0)


@step
def whiten(
    series: Floats, strides: Floats, end: int, model: Floats, averages: Floats, errors: Floats
) -> None:
    """The errors of the first `end` rows of a series that is measured from the level.

    `strides` holds the rows' distances, 1 without an outage, and `averages` starts as the state
    before the first. The errors are linear in both, and missing where the series is.
    """
    used, silence = averages_in_use(model), spread(0.0)
    for t in range(end):
        value = error = load(series, t, 0)
        if used:
            present = value == value
            for k in range(AVERAGES):
                error -= load(model, k, 0) * load(averages, k, 0)
            silence += strides[t]
            drift = error * (1 - _trust_after(where(present, silence, 0.0), model))
            error -= drift
            silence = where(present, 0.0, silence)
            for k in range(AVERAGES):
                if used >> k & 1:
                    old = load(averages, k, 0)
                    new = old + drift + GAINS[k] * (value - old - drift + _TINY)
                    store(averages, k, 0, where(present, new, old))
        store(errors, t, 0, error)


@step
def track(
    value: Lanes, stride: float, model: Floats, used: int, tracker: Floats, terms: Floats
) -> tuple[Lanes, Lanes]:
    """Take one row. Return its standardised error, and its weight for learning; 0 if missing.

    Only the `used` averages are kept up. `terms` receives them and the value, less the level.
    """
    present, level = value == value, load(tracker, LEVEL, 0)
    error, signature, total = where(present, value - level, 0.0), spread(1.0), spread(0.0)
    store(terms, AVERAGES, 0, error)
    for k in range(AVERAGES if used else 0):
        if used >> k & 1:
            store(terms, k, 0, load(tracker, k, 0) - level)
            error -= load(model, k, 0) * load(terms, k, 0)
            signature -= load(model, k, 0) * (1 - load(tracker, UNSETTLED + k, 0))
            total += load(model, k, 0)
    error, signature = where(present, error, 0.0), where(present, signature, 0.0)
    silence, known = load(tracker, SILENCE, 0) + stride, load(tracker, INFORMATION, 0)
    trust = _trust_after(where(present & (known > 0), silence, 0.0), model) if used else spread(1.0)
    store(tracker, SILENCE, 0, where(present, 0.0, silence))
    drift = error * (1 - trust)
    error -= drift

    # Recursive least squares for the size of the last change.
    information = known + signature * signature
    per_information = 1 / larger(information, _TINY)
    correction, certainty = signature * error * per_information, known * per_information
    store(tracker, INFORMATION, 0, smaller(information, _LEVEL_MEMORY))
    # Where the level wanders, predictions do not use it. It is then kept at the readings' mean,
    # since against any other level a still channel would seem to wander for ever.
    since = smaller(load(tracker, SINCE, 0) + where(present, 1.0, 0.0), _LEVEL_MEMORY)
    store(tracker, SINCE, 0, since)
    to_mean = present & (magnitude(total - 1) < _ROUNDING_OF_WEIGHTS)
    shift = where(to_mean, (value - level) / since, correction) if used else correction
    store(tracker, LEVEL, 0, level + shift)
    for k in range(AVERAGES if used else 0):
        if used >> k & 1:
            unsettled = load(tracker, UNSETTLED + k, 0)
            average = load(tracker, k, 0) + drift + unsettled * correction
            gain = where(present, GAINS[k], 0.0)
            store(tracker, k, 0, average + gain * where(present, value - average + _TINY, 0.0))
            store(tracker, UNSETTLED + k, 0, unsettled + gain * (_TINY - unsettled))

    counts = present & (known > 0)
    square, before = error * error * certainty, load(tracker, VARIANCE, 0)
    floor = load(model, VARIANCE_FLOOR, 0) + magnitude(_ROUNDING * _ROUNDING * level * level)
    variance = before + floor + _TINY
    errors = load(tracker, ERRORS, 0) + where(counts, 1.0, 0.0)
    # A channel that has never varied has said nothing of the noise that it may yet have.
    errors = where(before + square < _SILENT, smaller(errors, 1.0), errors)
    is_measured = errors > _FIRST_ERRORS  # One or two may be tiny by chance.
    clipped = where(
        is_measured & (before > floor + _TINY), smaller(square, _HUBER * variance), square
    )
    gain = where(counts, larger(1 / errors, 1 / _VARIANCE_MEMORY), 0.0)
    store(tracker, VARIANCE, 0, before + gain * (clipped - before + _TINY))
    store(tracker, ERRORS, 0, errors)
    size = where(counts & (errors > 1), square / variance, 0.0)
    weight = where(counts & is_measured, trust * certainty / larger(variance, square / _HUBER), 0.0)
    return where(error < 0, 0 - size, size), weight


@step
def note_tail(signed_square: Lanes, weight: Lanes, tracker: Floats) -> None:
    """Add one standardised error to the measure of the tails."""
    square = smaller(magnitude(signed_square), _LARGEST_TAIL)
    gain = where(
        weight > 0, larger(1 / (load(tracker, ERRORS, 0) - _FIRST_ERRORS), 1 / _TAIL_MEMORY), 0.0
    )
    for row, power in ((SQUARES, square), (FOURTHS, square * square)):
        store(
            tracker, row, 0, load(tracker, row, 0) + gain * (power - load(tracker, row, 0) + _TINY)
        )
