"""A few windows from all over a stream, summed up, from which its roles and units are guessed."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from streamcp.features.motion import MEAN, MOMENTS, MOVES, REPEATS, VARIANCE
from streamcp.kernels.compiled import Floats

MOST_GLIMPSES = 24
_LOUDEST_KEPT = 8  # So that a night at rest does not wipe out what movement has shown.
# A slow channel has one of these marks. Limbs lie a factor of five or more from each.
_HELD_SHARE = 0.75  # Of its points repeat the one before.
_SMOOTH = 0.01  # Its squared moves over its variance; a straight line has 0.003.
_FAR_FROM_ZERO, _FAINT = 25.0, 0.005  # A level beyond any gravity, and its deviation over that.
_WILD = 1000.0  # From rest to running is a few hundredfold. A louder window holds a wild sample.
_PLAINLY = 16.0  # The ratio of two windows' variances that noise does not give.


def with_glimpse(glimpses: Floats, moments: Floats) -> Floats:
    """Add a window to a table of (glimpses, moments, channels), in place of an old, quiet one."""
    if len(glimpses) >= MOST_GLIMPSES:
        loudness = np.log(np.fmax(glimpses[:, VARIANCE], 1e-100)).sum(axis=1)
        oldest = loudness.argsort(kind="stable")[:-_LOUDEST_KEPT].min()
        glimpses = np.delete(glimpses, oldest, axis=0)
    return np.concatenate([glimpses, moments[None]])


def no_glimpses(width: int) -> Floats:
    """An empty table."""
    return np.empty((0, MOMENTS, width))


class Vector:
    """The glimpses of one sensor's axes. Lists, since numpy is slower on so few numbers."""

    def __init__(self, glimpses: Floats, channels: Sequence[int]) -> None:
        own = glimpses.take(channels, axis=2)
        means = own[:, MEAN].tolist()
        self.means = [mean for mean in means if not math.isnan(sum(mean))] or [[0.0] * 3]
        self.lengths = sorted(math.hypot(*mean) for mean in self.means)
        self.length = median(self.lengths)
        self.deviations: list[float] = np.sqrt(own[:, VARIANCE].sum(axis=1)).tolist()
        """One for each glimpse; NaN where an axis was missing."""
        *_, second, first = [0.0, 0.0, *sorted(one for one in self.deviations if one > 0)]
        self.peak = second if first > _WILD * second > 0 else first

    @property
    def spread(self) -> float:
        """The interquartile range of the mean's length, as a share of it."""
        quarter = len(self.lengths) // 4
        return (self.lengths[-1 - quarter] - self.lengths[quarter]) / (self.length + 1e-100)


def are_slow(glimpses: Floats) -> list[bool]:
    """For each channel, whether it is like a barometer, a pulse or a counter, and unlike a limb."""
    if not len(glimpses):
        return [False] * glimpses.shape[2]
    level, variance = np.abs(glimpses[:, MEAN]), glimpses[:, VARIANCE]
    is_lively = (glimpses[:, REPEATS] < _HELD_SHARE) & (glimpses[:, MOVES] > _SMOOTH * variance)
    is_lively &= (level < _FAR_FROM_ZERO) | (variance > (_FAINT * level) ** 2)
    return list((4 * is_lively.sum(axis=0) < len(glimpses)).tolist())


def plainly_changes(glimpses: Floats, channel: int) -> bool:
    """Whether a channel has moved far more in one window than in another."""
    variances = [one for one in glimpses[:, VARIANCE, channel].tolist() if one >= 0]
    return bool(variances) and max(variances) > _PLAINLY * min(variances)
