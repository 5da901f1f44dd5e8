"""The default estimator: seeded candidates, refitted and pruned until all are significant."""

from math import log

import numpy as np

from streamcp.kernels.compiled import Integers
from streamcp.offline.contrasts import Contrasts
from streamcp.offline.held_out import thresholded_view, whitened_view
from streamcp.offline.jumps import Jump
from streamcp.offline.scaling import Scaled
from streamcp.offline.score import significance_bars, strength
from streamcp.offline.seeded import seeded_candidates
from streamcp.offline.spikes import LONGEST_SPIKE, clip_spikes

_TESTS_PER_ROW = 2.0
_HOPELESS = 0.5
_MANY = 3
_MOST_ROUNDS = 4
_SHORTEST = LONGEST_SPIKE + 1
_CLEAR_GAIN = 1.4
_FAR = 20  # Times the difficulty: the refit is this far out once in a hundred.


class SeededSearch:
    """Finds the changes in a scaled recording, whose spikes and transients it overwrites."""

    def __init__(self, scaled: Scaled, false_alarm_every: float, max_correlation: float) -> None:
        clip_spikes(scaled.values)
        self._scaled, self._values = scaled, scaled.values
        self._max_correlation = max_correlation
        self._bars = significance_bars(scaled.values, log(_TESTS_PER_ROW * false_alarm_every))

    def jumps(self, min_separation: int) -> list[Jump]:
        rows = len(self._values)
        if rows < 2 * _SHORTEST:
            return []
        candidates = seeded_candidates(self._values, self._bars, _SHORTEST)
        # A misplaced change looks weaker than it is, so only the hopeless go before a refit.
        contrasts = self._prune(np.concatenate([[0], candidates, [rows]]), _HOPELESS)
        contrasts = self._settle(contrasts)
        while contrasts and (edges := self._bridge(contrasts.edges, min_separation)) is not None:
            contrasts = self._settle(self._prune(edges, 1.0))
        return self._measure(contrasts, min_separation) if contrasts else []

    def _prune(self, edges: Integers, least: float) -> Contrasts | None:
        """Drop changes below `least` that are weaker than both neighbours, and judge anew."""
        while len(edges) > 2:
            contrasts = Contrasts.across(self._scaled, edges, self._max_correlation)
            scores = np.array([np.inf, *self._strengths(contrasts), np.inf])
            scores[::2] += 1e-9  # Runs of equal scores are thinned by half, not one by one.
            inner = scores[1:-1]
            dropped = (inner < scores[:-2]) & (inner <= scores[2:]) & (inner < least)
            if not dropped.any():
                return contrasts
            edges = np.delete(edges, np.flatnonzero(dropped) + 1)
        return None

    def _strengths(self, contrasts: Contrasts) -> list[float]:
        """1 is just significant, and so is a weaker change that a significant one depends on.

        Else, among many like changes, one unlucky one would bring down its neighbours in turn.
        """
        own = [strength(scores, self._bars) for scores in contrasts.scores]
        significant = {k for k, found in enumerate(own) if found >= 1}
        if len(significant) >= _MANY:
            for k, found in enumerate(own):
                if _HOPELESS <= found < 1 and any(
                    strength(contrasts.scores_without(k, neighbour), self._bars) < 1
                    for neighbour in significant & {k - 1, k + 1}
                ):
                    own[k] = 1.0
        return own

    def _settle(self, contrasts: Contrasts | None) -> Contrasts | None:
        """Refit and prune in turn, until the changes all but stay where they are."""
        for _ in range(_MOST_ROUNDS):
            if contrasts is None:
                break
            earlier = contrasts.edges
            edges = earlier.copy()
            for k in range(len(edges) - 2):
                if view := thresholded_view(self._values, contrasts, k):
                    first = max(edges[k], earlier[k]) + _SHORTEST
                    edges[k + 1] = view.best_split(first, edges[k + 2] - _SHORTEST)
            if np.array_equal(edges, earlier) and min(self._strengths(contrasts)) >= 1:
                break
            lengths = contrasts.segments.lengths
            slight = np.abs(edges - earlier)[1:-1] <= np.minimum(lengths[:-1], lengths[1:]) // 16
            contrasts = self._prune(edges, 1.0)
            if contrasts and len(contrasts.edges) == len(edges) and slight.all():
                break
        return contrasts

    def _bridge(self, edges: Integers, min_separation: int) -> Integers | None:
        """Make one change of any that lie too close. The rows between them become missing."""
        close = np.diff(edges[1:-1]) <= min_separation
        if not close.any():
            return None
        firsts, lasts = edges[1:-1][np.append(True, ~close)], edges[1:-1][np.append(~close, True)]
        for first, last in zip(firsts, lasts, strict=True):
            self._values[first:last] = np.nan
        return np.concatenate([[0], (firsts + lasts + 1) // 2, edges[-1:]])

    def _measure(self, contrasts: Contrasts, min_separation: int) -> list[Jump]:
        """Refit each change once more, along the sharper of its two views."""
        jumps: list[Jump] = []
        apart, edges = max(min_separation + 1, _SHORTEST), contrasts.edges.tolist()
        for k, (start, index, end) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
            simple = thresholded_view(self._values, contrasts, k)
            if not simple or not (plain := simple.measure(index, self._max_correlation)).size:
                continue
            view, found = simple, plain
            if whitened := whitened_view(self._values, contrasts, k):
                rival = whitened.measure(index, self._max_correlation)
                if _CLEAR_GAIN * rival.difficulty < plain.difficulty:
                    view, found = whitened, rival
            first = max(jumps[-1].index + apart if jumps else 0, start + _SHORTEST)
            last = end - (_SHORTEST if end == edges[-1] else apart)
            index = view.best_split(first, last)
            reach = _SHORTEST + int(_FAR * plain.difficulty)
            near = max(index - reach, first), min(index + reach, last)
            index = simple.beside_constant_side(index, *near)
            jumps.append(
                Jump(
                    index=index,
                    size=plain.size,
                    variance=plain.size**2 * found.difficulty,
                    split=index - start,
                    noise=view.noise(index, found.levels) * (plain.size / found.size),
                    presence=view.presence,
                    means=contrasts.segments.mean[k : k + 2],
                    scores=contrasts.scores[k],
                )
            )
        return jumps
