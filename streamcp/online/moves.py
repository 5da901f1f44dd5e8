"""Follow a gradual change to its end, so that the rest of it is no new event.

While a move is open, its channels are fitted with a slope. A bend in it starts a new segment
in silence, and it closes once a slope like its first would have shown, and none does.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamcp.baseline.predictor import IS_MOVING, SLOPE
from streamcp.inference import contrast
from streamcp.inference.bounds import DECISIVE
from streamcp.inference.evidence import greatest_surprise
from streamcp.inference.look import Fit
from streamcp.inference.shapes import STEP, is_abrupt
from streamcp.online.buffer import Buffer

_CLOSING = 100.0  # The squared z-score that the first slope would have reached.
_FLAT = 3.0  # A surprise. A flat stretch passes it one time in a hundred.
_SHORTEST_FLAT = 24
_SHOWS_AN_END = 8  # On fewer rows, noise often makes a move look as if it had stopped.
_CLEAR_STEP = 1.3  # In thresholds: the evidence at which a step is told from a bend.
_MOVED = 4.0  # A squared z-score.


@dataclass
class Move:
    """A gradual change that may still be going on."""

    age: int
    """The rows from its start to the buffer's first."""
    quiet: int
    """The rows without a change that came before it."""
    flat_rows: int
    """How long the level must be flat for it to close."""
    is_normal: bool = False
    """Whether to learn it as drift, because the stream moves more than it rests."""

    @classmethod
    def starting(cls, fit: Fit, quiet: int) -> "Move":
        slope_squared = 3 * max(fit.gain / fit.measure.variance, 1.0) / fit.age**3
        rows = (12 * _CLOSING / slope_squared) ** (1 / 3)
        return cls(0, quiet, int(max(rows, fit.age + 16, _SHORTEST_FLAT)))


def finished_length(fit: Fit) -> int | None:
    """The rows that a change took, or None if the rows since do not show that it has ended."""
    if fit.shape == STEP:
        return 0
    length = fit.shape
    if length < 0:  # A lag is over when what is left of it is a third of the noise.
        length *= -math.log(2 + 3 * math.sqrt(fit.sharpness))
    if is_abrupt(fit.shape) or fit.age >= length + max(_SHOWS_AN_END, length / 2):
        return max(min(int(length), fit.age - 2), 0)
    return None


def is_faint_step(fit: Fit, threshold: float) -> bool:
    """Whether a change is abrupt, but not clear enough to be told from a bend."""
    return is_abrupt(fit.shape) and fit.evidence < _CLEAR_STEP * threshold


def is_bend(fit: Fit, threshold: float) -> bool:
    """Whether a change during an open move is only that move changing its pace."""
    if fit.projection.moving_share <= 0.5:
        return False
    is_step = is_abrupt(fit.shape) and not is_faint_step(fit, threshold)
    # A move that is already levelling off at the segment's start looks like a slope and a step.
    lead_over_tail = (fit.gain - fit.profile.gradual[:2].max()) / fit.measure.variance
    return not (is_step and min(fit.lead_over_ramp(), lead_over_tail) >= DECISIVE)


def mark_moving(buffer: Buffer, fits: list[Fit]) -> None:
    """Give a slope, in every view, to the channels that moved in any."""
    moved = np.max([fit.contrast[contrast.SCORE] for fit in fits], axis=0) > _MOVED
    buffer.models[:, IS_MOVING][np.tile(moved, (len(buffer.views), 1))] = 1.0


def refit_slopes(buffer: Buffer, end: int) -> bool:
    """Fit the moving channels' slopes to the first `end` rows. Return whether all are flat."""
    most = 0.0
    for view in range(len(buffer.views)):
        stretch = buffer.stretch(view, end)
        figures, _ = stretch.compare(end, STEP, 0)
        stretch.models[:, SLOPE] = figures[contrast.SLOPE]
        most = max(most, greatest_surprise(figures[contrast.SLOPE_SCORE], buffer.subset_counts))
    return most < _FLAT


def stop_moving(buffer: Buffer) -> None:
    """Take the slopes away."""
    buffer.models[:, IS_MOVING] = buffer.models[:, SLOPE] = 0.0
