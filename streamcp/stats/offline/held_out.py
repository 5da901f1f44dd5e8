"""The default's local refit, in which no row is judged by means that it helped to estimate.

With many channels the paper's plug-in means fit the noise: they hold a change where it was first
put and overstate its size. Leaving each row out removes both faults.
"""

import numpy as np

from streamcp.stats.compiled import Floats, kernel
from streamcp.stats.offline.contrasts import Contrasts
from streamcp.stats.offline.dependence import autoregressive_factor, slow_factor, usual_correlation
from streamcp.stats.offline.jumps import Jump
from streamcp.stats.offline.moments import Segments, running_sums
from streamcp.stats.refit import least_squares_split, soft_threshold

_PENALTIES = np.arange(0, 4.5, 0.5)  # In standard errors.
_DOUBT = 8.0


class Projection:
    """The rows on both sides of one change, seen along its soft-thresholded jump."""

    def __init__(self, values: Floats, split: int, contrast: Contrasts, row: int) -> None:
        scores = np.sqrt(contrast.squares[row])
        penalty = _best_penalty(scores)
        # A channel just short of the penalty may pass it once a row is left out.
        used = np.flatnonzero((scores > penalty - 1) & np.isfinite(contrast.error[row]))
        means = contrast.segments.mean[row : row + 2].take(used, axis=1)
        counts = contrast.segments.count[row : row + 2].take(used, axis=1)
        variance = contrast.variance[row, used]
        precision = 1 / (variance * contrast.factor[row, used])
        error = np.sqrt(contrast.error[row, used])
        steps = np.maximum(scores[used] - penalty, 0) * error
        self._split = split
        self._values = values.take(used, axis=1)
        self._shares = precision * steps * np.abs(means[1] - means[0])
        self._length = float(np.sqrt(np.sum((precision * steps) ** 2 * variance)))
        self._excess = held_out_excess(
            self._values, split, means, counts, penalty * error, precision
        )

    def best_split(self, shortest: int) -> int:
        """The least squares split that leaves `shortest` rows on each side."""
        if self._length == 0:
            return self._split
        inner = self._excess[shortest - 1 : len(self._excess) - shortest + 1]
        return shortest - 1 + least_squares_split(inner, np.empty(len(inner) + 1))

    def jump(self, index: int) -> Jump | None:
        """The jump's size and the long-run variance of its noisier side, unless it is zero."""
        if self._length == 0:
            return None
        presence = ~np.isnan(self._values) @ (self._shares / self._shares.sum())
        along = self._excess / self._length
        levels, noises, variances = [], [], []
        for side in (slice(self._split), slice(self._split, None)):
            seen = presence[side].sum()
            levels.append(along[side].sum() / seen)
            noises.append(along[side] - levels[-1] * presence[side])
            variances.append(noises[-1] @ noises[-1] / max(seen - 1, 1))
        size = float(levels[1] - levels[0])
        if size <= 0:
            return None
        variance = max(variances) * _long_run_factor(np.concatenate(noises))
        # A jump that was only just detected is likely to be smaller than it looks.
        variance *= 1 + _DOUBT * variance / size**2 * sum(1 / len(noise) for noise in noises)
        return Jump(index, size, float(variance), noises[0], noises[1], presence)


def _long_run_factor(noise: Floats) -> float:
    sums, edges = running_sums(noise[:, None].copy()), np.array([0, len(noise)])
    whole = Segments.between(sums, edges)
    if not whole.variance.any():
        return 1.0
    fast = autoregressive_factor(usual_correlation(whole), whole.count)
    return float(max(fast.item(), slow_factor(sums, edges, whole, whole.variance).item()))


def _best_penalty(scores: Floats) -> float:
    """The penalty that keeps most of the true jump, by Stein's unbiased estimate."""
    kept = np.maximum(scores - _PENALTIES[:, None], 0)
    lengths = np.maximum(np.linalg.norm(kept, axis=1), 0.5)
    return float(_PENALTIES[np.argmax((kept @ scores - np.count_nonzero(kept, axis=1)) / lengths)])


@kernel
def held_out_excess(
    values: Floats, split: int, means: Floats, counts: Floats, penalties: Floats, weights: Floats
) -> Floats:
    """Half of each row's loss under the left mean less the right, both estimated without it."""
    excess = np.empty(len(values))
    for t in range(len(values)):
        own, sign = (0, 1.0) if t < split else (1, -1.0)
        total = 0.0
        for j in range(values.shape[1]):
            near = means[own, j] - (values[t, j] - means[own, j]) / (counts[own, j] - 1)
            far = means[1 - own, j]
            step = sign * soft_threshold(far - near, penalties[j])
            term = weights[j] * step * (values[t, j] - (near + far) / 2)
            total += 0.0 if np.isnan(values[t, j]) else term
        excess[t] = total
    return excess
