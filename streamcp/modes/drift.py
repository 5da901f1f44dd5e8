"""How far a stream drifted during a visit, so that it is recognised when it comes back."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.kernels.compiled import Floats
from streamcp.modes.levels import Level

_CHANCE = 2.0  # In squared standard errors. Set on the simulated machines of docs/modes.md.
_FARTHEST = 2.0  # Times their length: how far back the last rows' slope is trusted on its own.


class Drift(NamedTuple):
    """Each column's move, 0 where it is unknown, and the variance of that."""

    size: Floats
    error: Floats

    @classmethod
    def none(cls, level: Level) -> "Drift":
        return cls(*np.zeros((2, len(level.mean))))


class Visit(NamedTuple):
    """How the stream entered its present mode."""

    entry: Floats
    """The mean of the first `rows` and its error, or NaN."""
    start: int = 0
    rows: int = 0
    is_guess: bool = False
    """Whether the mode was chosen before the move into it had ended."""

    @classmethod
    def starting(cls, level: Level, index: int, is_guess: bool) -> "Visit":
        entry = np.where(is_guess, np.nan, [level.mean, level.error])
        return cls(entry, index, level.rows, is_guess)


def beyond_chance(moves: Floats, errors: Floats) -> Drift:
    """Shrink moves towards 0: each by the garrote, or all together by James and Stein's rule.

    The first keeps a clear move in one column, and the second faint moves in many.
    """
    scores = moves**2 / errors
    count = np.count_nonzero(scores > 0)
    together = 1 - (count + math.sqrt(2 * count)) / np.nansum(np.minimum(scores, 4 * _CHANCE))
    kept = np.fmax(1 - _CHANCE / scores, together)
    is_kept = (kept > 0) & (scores > 0)
    return Drift(np.where(is_kept, kept * moves, 0.0), np.where(is_kept, kept * errors, 0.0))


def at_exit(level: Level, visit: Visit, index: int) -> tuple[Level, Drift]:
    """The level at the end of a visit, and the drift during it. Both its ends tell the slope."""
    entry, length = visit.entry, (index - visit.start) / level.rows
    apart = max(length - (1 + visit.rows / level.rows) / 2, 1e-3)
    rises = np.array([level.rise, (level.mean - entry[0]) / apart])
    weights = 1 / np.array([level.rise_error, (level.error + entry[1]) / apart**2])
    weights[np.isnan(rises + weights)] = 0.0
    total = weights.sum(axis=0)
    rise = beyond_chance(np.nansum(weights * rises, axis=0) / total, 1 / total)
    lengths = np.where(weights[1] > 0, length, min(length, _FARTHEST))
    return _moved(level, rise, 0.5), Drift(lengths * rise.size, lengths**2 * rise.error)


def at_entry(level: Level) -> Level:
    """The level at the first of its rows."""
    return _moved(level, beyond_chance(level.rise, level.rise_error), -0.5)


def _moved(level: Level, rise: Drift, share: float) -> Level:
    error = level.error + share**2 * rise.error
    return level._replace(mean=level.mean + share * rise.size, error=error)
