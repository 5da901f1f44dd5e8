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
SHORTEST_OUTAGE = 4.0
"""In usual spacings."""
TINY = 1e-100
"""Keeps what decays away from subnormal numbers, which are slow."""
_ROWS_FOR_SLOPE = 128  # On fewer, a fitted slope would take much of a step for itself.


@step
def averages_in_use(model: Floats) -> int:
    """A bit for each average that has a weight in some lane."""
    used = 0
    for k in range(AVERAGES):
        used |= int(anywhere(load(model, k) != 0)) << k
    return used


@step
def weight_sum(model: Floats, averages: int) -> Lanes:
    """That of the shortest `averages`. Over all, 0 is a still channel and 1 a wandering one."""
    total = spread(0.0)
    for k in range(averages):
        total += load(model, k)
    return total


@step
def has_slope(model: Floats, split: int) -> Lanes:
    """1 where a slope is fitted beside the level: during a move, and where the level wanders."""
    total = weight_sum(model, AVERAGES)
    return where(
        total > (0.99 if split >= _ROWS_FOR_SLOPE else np.inf), 1.0, load(model, IS_MOVING)
    )


@step
def begin_level(tracker: Floats) -> None:
    """Note a change of unknown size, which the next readings will measure."""
    for k in range(AVERAGES):
        store(tracker, UNSETTLED + k, 1.0)
    store(tracker, INFORMATION, 0.0)
    store(tracker, SINCE, 0.0)


@step
def trust_after(silence: Lanes, model: Floats) -> Lanes:
    """The share of an error that counts. After an outage the rest is put down to unseen drift."""
    spacings, gain = silence / load(model, SPACING), spread(0.0)
    for k in range(AVERAGES):
        gain += load(model, k) * GAINS[k]
    # A channel that returns to its level strays no further than its own spread.
    total = weight_sum(model, AVERAGES)
    spread_of_level = total * total / larger(1 - total * total, TINY)
    unseen = smaller((spacings * gain) * (spacings * gain), spread_of_level)
    return where(spacings > SHORTEST_OUTAGE, 1 / (1 + unseen), 1.0)
