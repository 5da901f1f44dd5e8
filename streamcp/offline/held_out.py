"""Two ways to see the rows around a change along its jump, none judged by what it helped to fit.

With many channels the paper's plug-in means fit the noise: they hold a change where it was first
put and overstate its size. Leaving rows out removes both faults.
"""

from math import log

import numpy as np

from streamcp.inference.refit import soft_threshold
from streamcp.kernels.compiled import Floats, Integers, kernel
from streamcp.offline.contrasts import Contrasts
from streamcp.offline.view import View

_PENALTIES = np.arange(0, 4.5, 0.5)  # In standard errors.
_FOLDS = 4
_MOST_WHITENED = 48
_ROWS_PER_WHITENED = 3  # On the shorter side, counting dependent rows as fewer.
_RIDGE = 0.02


def thresholded_view(values: Floats, contrasts: Contrasts, k: int) -> View | None:
    """Change k along its soft-thresholded jump, each row left out in turn; None if it is zero."""
    start, index, end = contrasts.edges[k : k + 3].tolist()
    scores = contrasts.scores[k]
    penalty = _best_penalty(scores)
    # A channel just short of the penalty may pass it once a row is left out.
    used = np.flatnonzero((scores > penalty - 1) & (scores > 0))
    means = contrasts.segments.mean[k : k + 2].take(used, axis=1)
    counts = contrasts.segments.count[k : k + 2].take(used, axis=1)
    variance, error = contrasts.variance[k, used], contrasts.error[k, used]
    precision = 1 / (variance * contrasts.factor[k, used])
    weights = precision * np.maximum(scores[used] - penalty, 0) * error
    if not weights.any():
        return None
    shares = weights * np.abs(means[1] - means[0])
    precision /= np.sqrt(weights**2 @ variance)
    facts = np.vstack([penalty * error, precision, shares / shares.sum()])
    return View(start, *held_out_rows(values[start:end], index - start, used, means, counts, facts))


def _best_penalty(scores: Floats) -> float:
    """The penalty that keeps most of the true jump, by Stein's unbiased estimate."""
    kept = np.maximum(scores - _PENALTIES[:, None], 0)
    lengths = np.maximum(np.sqrt((kept * kept).sum(axis=1)), 0.5)
    return float(_PENALTIES[np.argmax((kept @ scores - (kept > 0).sum(axis=1)) / lengths)])


@kernel
def held_out_rows(
    values: Floats, split: int, used: Integers, means: Floats, counts: Floats, facts: Floats
) -> tuple[Floats, Floats]:
    """Half of each row's loss under the left mean less the right, both estimated without it.

    `facts` holds the penalty, the weight and the share of the jump of each channel in `used`.
    """
    excess, presence = np.empty(len(values)), np.empty(len(values))
    penalties, weights, shares, pulls = facts[0], facts[1], facts[2], 1 / (counts - 1)
    row = np.empty(len(used))
    for t in range(len(values)):
        side, sign = (0, 1.0) if t < split else (1, -1.0)
        own, far, pull = means[side], means[1 - side], pulls[side]
        for j in range(len(used)):
            row[j] = values[t, np.uint64(used[j])]
        total, seen = 0.0, 0.0
        for j in range(len(used)):
            near = own[j] - (row[j] - own[j]) * pull[j]
            step = soft_threshold(far[j] - near, penalties[j])
            term = weights[j] * step * (row[j] - (near + far[j]) / 2)
            total += 0.0 if np.isnan(row[j]) else term
            seen += 0.0 if np.isnan(row[j]) else shares[j]
        excess[t], presence[t] = sign * total, seen
    return excess, presence


def whitened_view(values: Floats, contrasts: Contrasts, k: int) -> View | None:
    """The same along Fisher's discriminant of a few channels, which cancels noise that they share.

    Each quarter of each side is judged by the other three. None means too few rows or channels.
    """
    start, index, end = contrasts.edges[k : k + 3].tolist()
    scores, counts = contrasts.scores[k], contrasts.segments.count[k : k + 2]
    whole = np.flatnonzero(np.all(counts == counts.max(axis=1, keepdims=True), axis=0))
    whole = whole[np.argsort(-scores[whole], kind="stable")]
    if len(whole) < 2:
        return None
    independent = counts[:, whole[0]].min() / contrasts.factor[k, whole[0]]
    room = min(int(independent / _ROWS_PER_WHITENED), _MOST_WHITENED)
    if len(whole) > room:  # A channel chosen for its luck would look good in every quarter.
        whole = whole[scores[whole] ** 2 > 2 * log(len(scores)) + 4][:room]
    if len(whole) < 2:
        return None
    rows = values[start:end].take(whole, axis=1)
    present = ~np.isnan(rows.sum(axis=1))
    split = np.count_nonzero(present[: index - start])
    rows = rows[present] / np.sqrt(contrasts.variance[k, whole])
    if min(split, len(rows) - split) < _FOLDS:
        return None
    along = np.zeros(end - start)
    along[present] = _cross_fitted(rows[:split], rows[split:])
    return View(start, along, present.astype(np.float64))


def _cross_fitted(before: Floats, after: Floats) -> Floats:
    centres = np.array([before.mean(axis=0), after.mean(axis=0)])
    # Fold 0 holds the rows on both sides of the change.
    pieces = [
        np.array_split(side, _FOLDS) for side in (before[::-1] - centres[0], after - centres[1])
    ]
    sizes, sums, grams = (
        _without_each(np.array([[moment(piece) for piece in side] for side in pieces]))
        for moment in (len, lambda piece: piece.sum(axis=0), lambda piece: piece.T @ piece)
    )
    shifts = sums / sizes[..., None]
    covariances = (grams / sizes[..., None, None] - shifts[..., None] * shifts[:, :, None]).mean(0)
    width = before.shape[1]
    covariances += (_RIDGE + width / (len(before) + len(after))) * np.eye(width)
    steps = centres[1] - centres[0] + shifts[1] - shifts[0]
    weights = np.linalg.solve(covariances, steps[..., None])[..., 0]
    # In every fold the two means lie 1 apart.
    weights /= np.maximum((weights * steps).sum(axis=1, keepdims=True), 1e-300)
    left, right = (
        np.concatenate([(piece - s) @ w for piece, s, w in zip(side, shift, weights, strict=True)])
        for side, shift in zip(pieces, shifts, strict=True)
    )
    return np.concatenate([left[::-1] - 0.5, right + 0.5])


def _without_each(moments: Floats) -> Floats:
    return np.asarray(moments.sum(axis=1, keepdims=True) - moments)
