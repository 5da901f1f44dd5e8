"""Which of the known modes, if any, a change leads to."""

import math
from typing import Any

import numpy as np

from streamcp.baseline.causes import ANSWERS, CENTRE, OWN_VARIANCE, SCALE, TELLS
from streamcp.kernels.compiled import Floats
from streamcp.modes.levels import Level, Sides, freedom
from streamcp.settings import DetectorSettings

# The figures of a table of modes, which is (figures, modes, columns).
(
    MEAN,  # As the stream last left it.
    ERROR,
    NOISE,
    SETTLING,  # How far from there the last visit began.
    DRIFT,  # How far the stream has drifted since.
    DRIFT_ERROR,
    FIGURES,
) = range(7)

# These were set on the simulated machines of docs/modes.md.
_SURPRISE = 4.0  # In the tail bounds below. Noise passes them a few times in a thousand.
_SHARE_OF_JUMP = 0.25  # A return may miss its mode by this share of the whole jump,
_MOST_SCATTER = 0.6  # but by no more than this standard deviation, in units of a channel's noise,
_SHARE_OF_MOVE = 0.03  # plus this standard deviation as a share of that channel's own move.
_SCATTER_OF_SPREAD = 0.3  # Of that of a level.
_DRIFT_DOUBT = 0.3  # A share of the drift.


def nearest_level(
    table: Floats, before: Level, after: Level, sides: Sides, settings: DetectorSettings
) -> int | None:
    """The place of the likeliest mode, unless noise and drift cannot explain the gap to it."""
    jump = after.mean - before.mean
    noise = after.noise + settings.noise_floor**2 + after.error * 1e-6
    width = max(int(np.count_nonzero(~np.isnan(jump))), 1)
    size = math.sqrt(max(np.nansum((jump**2 - after.error - before.error) / noise), 0.0))
    radius = math.sqrt(_sum_bound(width))
    scatter = max(min(_SHARE_OF_JUMP * size / radius, _MOST_SCATTER), settings.min_effect / radius)

    moves = table[MEAN] - before.mean
    shares = np.repeat([1.0, _SCATTER_OF_SPREAD], len(noise) // 2)
    slack = (
        (scatter * shares) ** 2 * noise + settings.noise_floor**2 + (_SHARE_OF_MOVE * moves) ** 2
    )
    slack += (_DRIFT_DOUBT * table[DRIFT]) ** 2 + (_DRIFT_DOUBT * table[SETTLING]) ** 2
    done, is_behind = np.ones((len(moves), 1)), np.zeros(len(moves), bool)
    if sides.is_under_way:  # Any mode will do that lies ahead.
        weights = moves / (after.error + before.error)
        done[:, 0] = np.nansum(weights * jump, axis=1) / np.nansum(weights * moves, axis=1)
        is_behind, done = done[:, 0] < 0, np.fmin(np.fmax(done, 1e-3), 1.0)
    gaps = jump - done * moves
    # A channel may have drifted along with the stream, or may start each visit afresh.
    for other in (gaps - done * table[DRIFT], gaps - done * table[SETTLING]):
        gaps = np.where(np.abs(other) < np.abs(gaps), other, gaps)
    errors = (
        after.error + (1 - done) ** 2 * before.error + done**2 * (table[ERROR] + table[DRIFT_ERROR])
    )
    slack *= done**2
    scores = gaps**2 / (errors + slack)
    own = _own_scores(gaps, errors / noise, slack, noise, sides.causes)

    counts = np.count_nonzero(~np.isnan(scores), axis=1)
    share = freedom(sides.before)
    sums = np.nansum(scores, axis=1)
    largest = np.fmax.reduce(np.hstack([scores, own]), axis=1)
    fits = (share * sums <= _sum_bound(share * counts)) & (largest <= _largest_bound(width))
    fits &= ~is_behind
    misfit = share * (sums - counts) + np.nansum(own, axis=1) - 2 * np.log(done[:, 0])
    return int(np.where(fits, misfit, np.inf).argmin()) if fits.any() else None


def _own_scores(
    gaps: Floats, shares: Floats, slack: Floats, noise: Floats, causes: Floats | None
) -> Floats:
    """Score what the other channels do not explain of each gap."""
    if causes is None:
        return gaps[:, :0]
    width = causes.shape[1]
    gaps, shares, slack = gaps[:, :width], shares[:, :width], slack[:, :width]
    explained = np.nan_to_num(gaps) @ causes[TELLS:ANSWERS].T @ causes[ANSWERS:CENTRE]
    own = (gaps - explained) * causes[SCALE]
    variance = causes[OWN_VARIANCE] * (shares + slack / noise[:width])
    return np.asarray(own**2 / variance)


def _sum_bound(freedom: Any) -> Any:
    """Laurent and Massart's bound on a sum of squared z-scores."""
    return freedom + 2 * (freedom * _SURPRISE) ** 0.5 + 2 * _SURPRISE


def _largest_bound(width: int) -> float:
    return float(2 * math.log(width) + _sum_bound(1.0))
