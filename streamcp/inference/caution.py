"""What a jump's score allows for beyond Gaussian noise of known size: tails and fitted weights.

The constants were set on the quiet streams and the real backgrounds of docs/accuracy.md.
"""

import numpy as np

from streamcp.baseline.predictor import AVERAGES, DOUBT, KURTOSIS, weight_sum
from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import Lanes, known, larger, load, ones, smaller, spread, where

_NEAR = 16  # The rows on each side that show whether the noise is louder around the split.
_JOLTED_KURTOSIS = 2.0  # At this excess kurtosis of a jump, half its noise is put down to jolts.
_WANDER_SHARE = 0.3  # Of the readings' own variance near the split.
_MOST_KURTOSIS = 6.0  # That of Student's law with 5 degrees. Larger estimates rest on few rows.
_TAIL_FREEDOM = 100.0  # Where a jolt stays, tails cost no more than this many degrees would.
# A jolt has faded within a wait if the six shortest averages leave this pull towards the level.
_SHORT_AVERAGES, _CLEAR_PULL = 6, 0.06
# Fitted weights raise a jump's variance by this many times the model's doubt for each reading
# that tells of it, but at most by half in a still channel and eightfold more in a wandering one.
_DOUBT_WEIGHT, _STILL_DOUBT, _MOST_DOUBT = 10.0, 0.5, 8.0


@step
def jolted_share(model: Floats, concentration: Lanes) -> Lanes:
    """How far a jump's noise comes from rare jolts, whose size says little about this one."""
    kurtosis = load(model, KURTOSIS) * concentration
    return kurtosis / (kurtosis + _JOLTED_KURTOSIS)


@step
def unrest(series: Floats, split: int, outline: Floats, jump: Lanes, noise: Lanes) -> Lanes:
    """The variance that a jump gains where the readings swing just before it or just after."""
    summed = spread(0.0)
    for start, stop in (
        (max(split - _NEAR, 0), split - 1),
        (split + 1, min(split + _NEAR, len(outline))),
    ):
        count = offsets = squares = spread(0.0)
        origin = spread(np.nan)
        for t in range(start, stop):
            value = load(series, t) - outline[t] * jump
            origin = where(origin == origin, origin, value)
            offset = known(value - origin)
            count, offsets, squares = (
                count + ones(value == value),
                offsets + offset,
                squares + offset * offset,
            )
        summed += (squares - offsets * offsets / larger(count, 1.0)) / larger(count - 1, 1.0)
    return larger(0.5 * summed - noise, 0.0) * _WANDER_SHARE


@step
def tail_uncertainty(model: Floats, concentration: Lanes) -> Lanes:
    """One over the degrees of freedom of a Student law with the jump's kurtosis.

    That applies where jolts fade, so that waiting tells them from a step. Where they stay, a large
    one is a step.
    """
    pull = smaller(larger(1 - weight_sum(model, _SHORT_AVERAGES), 0.0) / _CLEAR_PULL, 1.0)
    fades, kurtosis = pull * pull, smaller(load(model, KURTOSIS), _MOST_KURTOSIS) * concentration
    return kurtosis * (fades / (6 + 4 * kurtosis) + (1 - fades) / (6 + _TAIL_FREEDOM * kurtosis))


@step
def doubt_factor(model: Floats, concentration: Lanes) -> Lanes:
    """By how much the error in the fitted weights raises a jump's variance."""
    persistence = weight_sum(model, AVERAGES)
    doubt = _DOUBT_WEIGHT * load(model, DOUBT) / concentration
    return 1 + doubt / (1 + doubt / (_STILL_DOUBT + _MOST_DOUBT * persistence * persistence))
