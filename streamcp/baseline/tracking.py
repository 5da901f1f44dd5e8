"""Follow a group of channels with their predictor, and measure its errors.

Rows are taken in short runs. The level and the noise stand still during a run and are renewed at
its end, which saves most of the divisions. While they are little known, a run is a single row.
"""

from typing import NamedTuple

import numpy as np

from streamcp.baseline.predictor import (
    AVERAGES,
    ERRORS,
    GAINS,
    INFORMATION,
    LEVEL,
    SHORTEST_OUTAGE,
    SILENCE,
    SINCE,
    SPACING,
    TINY,
    UNSETTLED,
    VARIANCE,
    VARIANCE_FLOOR,
    trust_after,
)
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import (
    Lanes,
    Mask,
    anywhere,
    greatest,
    known,
    larger,
    load,
    magnitude,
    ones,
    smaller,
    spread,
    store,
    where,
)

RUN = 8
"""The most rows in a run."""
# Where each series of a run starts in its room. The averages, less the level, come first.
VALUE, ERROR, PRESENCE, _SIGNATURE, ROOM_SIZE = range(AVERAGES * RUN, (AVERAGES + 5) * RUN, RUN)

FIRST_ERRORS = 4.0
"""A variance of so few errors may be tiny by chance."""
HUBER = 9.0
"""Squared: an error beyond three standard deviations counts as if it were three."""
_LEVEL_MEMORY = 1024.0
_VARIANCE_MEMORY = 64.0
# A run adds at most these shares to what is known of the level and of the noise.
_LEVEL_GROWTH, _NOISE_GROWTH = 0.5, 0.25
_SETTLED = 1e-6  # What an average has yet to take in of a change, when that no longer shows.
_SILENT = 1e-90
_ROUNDING_OF_WEIGHTS = 1e-9
_ROUNDING = 1e-12  # Of a value: what is smaller is rounding error.


class Run(NamedTuple):
    """What standardises the errors of a run. Each figure is 0 where they do not count."""

    rows: int
    precision: Lanes
    """One over the variance of an error."""
    joint_precision: Lanes
    """The same for errors that will be summed, since they share the error of the level."""
    trust: Lanes
    """Their weight for learning."""


@step
def track(
    series: Floats,
    strides: Floats,
    start: int,
    end: int,
    slope: Lanes,
    model: Floats,
    used: int,
    is_learning: bool,
    tracker: Floats,
    room: Floats,
) -> Run:
    """Take a run of the rows from `start` to `end`, less a `slope`, and leave its errors in `room`.

    Only the `used` averages are kept up, unless it `is_learning`: then all are left there too.
    """
    level, silence = load(tracker, LEVEL), load(tracker, SILENCE)
    rows, sizes, longest = min(end - start, RUN), spread(0.0), spread(0.0)
    for row in range(rows):
        value = load(series, start + row) - slope * (start + row) - level
        store(room, VALUE + row, known(value))
        store(room, ERROR + row, known(value))
        store(room, PRESENCE + row, ones(value == value))
        sizes, silence = sizes + magnitude(known(value)), silence + strides[start + row]
        longest = larger(where(value == value, silence, 0.0), longest)
        silence = where(value == value, 0.0, silence)
    support = smaller(_LEVEL_GROWTH * load(tracker, SINCE), _NOISE_GROWTH * load(tracker, ERRORS))
    if anywhere((sizes > 0) & (support < rows)):
        rows = max(int(-greatest(where(sizes > 0, 0 - support, -RUN))), 1)
    trust = spread(1.0)
    if used and anywhere(longest > SHORTEST_OUTAGE * load(model, SPACING)):
        rows, is_next = 1, (load(room, PRESENCE) > 0) & (load(tracker, INFORMATION) > 0)
        trust = trust_after(where(is_next, load(tracker, SILENCE) + strides[start], 0.0), model)

    total, is_unsettled = _predict(rows, longest > 0, model, used, is_learning, tracker, room)
    drift = load(room, ERROR) * load(room, PRESENCE) * (1 - trust)
    match = energy = readings = summed = spread(0.0)
    silence = load(tracker, SILENCE)
    for row in range(rows):
        present = load(room, PRESENCE + row)
        error = load(room, ERROR + row) * present - drift
        signature = 1 - total + load(room, _SIGNATURE + row) if is_unsettled else 1 - total
        store(room, ERROR + row, error)
        match, energy = match + signature * error, energy + signature * signature * present
        readings, summed = readings + present, summed + load(room, VALUE + row)
        silence = where(present > 0, 0.0, silence + strides[start + row])
    store(tracker, SILENCE, silence)

    # Recursive least squares for the size of the last change.
    before = load(tracker, INFORMATION)
    per_information = 1 / larger(before + energy, TINY)
    store(tracker, INFORMATION, smaller(before + energy, _LEVEL_MEMORY))
    since = smaller(load(tracker, SINCE) + readings, _LEVEL_MEMORY)
    store(tracker, SINCE, since)
    shift = correction = match * per_information
    # Where the level wanders, predictions do not use it. It is then kept at the readings' mean,
    # since against any other level a still channel would seem to wander for ever.
    wanders = (readings > 0) & (magnitude(total - 1) < _ROUNDING_OF_WEIGHTS)
    if anywhere(wanders):
        shift = where(wanders, summed / since, correction)
    store(tracker, LEVEL, level + shift)
    for k in range(AVERAGES if used or is_learning else 0):
        if is_learning or used >> k & 1:
            unseen = load(tracker, UNSETTLED + k) * correction + (1 - GAINS[k]) * drift
            store(tracker, k, load(tracker, k) + unseen)

    counted = where(before > 0, readings, 0.0)
    certainty = before * counted / larger(before * counted + energy, TINY)
    per_variance = _follow_noise(rows, counted, certainty, level, model, tracker, room)
    trust = where(load(tracker, ERRORS) > FIRST_ERRORS, trust, 0.0)
    return Run(rows, certainty * per_variance, before * per_information * per_variance, trust)


@step
def _predict(
    rows: int,
    is_read: Mask,
    model: Floats,
    used: int,
    is_learning: bool,
    tracker: Floats,
    room: Floats,
) -> tuple[Lanes, bool]:
    """Move the averages over a run, and take their predictions out of its errors.

    Returns the sum of the weights, and whether the last change still leaves a signature.
    """
    level, total, is_unsettled = load(tracker, LEVEL), spread(0.0), False
    for k in range(AVERAGES if used or is_learning else 0):
        is_used = used >> k & 1
        if not (is_used or is_learning):
            continue
        weight, average = load(model, k), load(tracker, k) - level
        for row in range(rows):
            if is_learning:
                store(room, k * RUN + row, average)
            if is_used:
                store(room, ERROR + row, load(room, ERROR + row) - weight * average)
            gain = GAINS[k] * load(room, PRESENCE + row)
            average = (1 - gain) * average + gain * load(room, VALUE + row)
        store(tracker, k, level + average + TINY)
        total += weight

        unsettled = load(tracker, UNSETTLED + k)
        if anywhere(is_read & (unsettled > 0)):
            for row in range(rows):
                if is_used:
                    others = load(room, _SIGNATURE + row) if is_unsettled else spread(0.0)
                    store(room, _SIGNATURE + row, others + weight * unsettled)
                unsettled *= 1 - GAINS[k] * load(room, PRESENCE + row)
            store(tracker, UNSETTLED + k, where(unsettled > _SETTLED, unsettled, 0.0))
            is_unsettled |= is_used > 0
    return total, is_unsettled


@step
def _follow_noise(
    rows: int,
    counted: Lanes,
    certainty: Lanes,
    level: Lanes,
    model: Floats,
    tracker: Floats,
    room: Floats,
) -> Lanes:
    """Add a run's errors to their variance. Return one over what it was, or 0 if it had none."""
    before, errors = load(tracker, VARIANCE), load(tracker, ERRORS) + counted
    floor = load(model, VARIANCE_FLOOR) + _ROUNDING * _ROUNDING * level * level + TINY
    most = where((errors > FIRST_ERRORS) & (before > floor), HUBER * (before + floor), np.inf)
    squares = spread(0.0)
    for row in range(rows):
        error = load(room, ERROR + row)
        squares += smaller(error * error * certainty, most)
    # A channel that has never varied has said nothing of the noise that it may yet have.
    errors = where(before + squares < _SILENT, smaller(errors, 1.0), errors)
    memory = larger(smaller(errors, _VARIANCE_MEMORY), larger(counted, 1.0))
    store(tracker, VARIANCE, before + (squares + counted * (TINY - before)) / memory)
    store(tracker, ERRORS, errors)
    return where(errors > 1, 1 / (before + floor), 0.0)
