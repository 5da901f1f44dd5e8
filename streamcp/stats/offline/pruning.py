"""The default estimator: seeded candidates, refitted and pruned until all are significant."""

from math import log

import numpy as np

from streamcp.stats.compiled import Floats, Integers
from streamcp.stats.offline.contrasts import Contrasts
from streamcp.stats.offline.held_out import Projection
from streamcp.stats.offline.jumps import Jump
from streamcp.stats.offline.moments import running_sums
from streamcp.stats.offline.score import significance_bars, strength
from streamcp.stats.offline.seeded import seeded_candidates

_TESTS_PER_ROW = 2.0
_HOPELESS = 0.5
_MOST_ROUNDS = 4


def seeded_jumps(values: Floats, false_alarm_every: float, shortest: int) -> list[Jump]:
    """Find the changes in scaled `values`, leaving segments of at least `shortest` rows."""
    if len(values) < 2 * shortest:
        return []
    sums = running_sums(values)
    bars = significance_bars(values, log(_TESTS_PER_ROW * false_alarm_every))
    edges = np.concatenate([[0], seeded_candidates(sums, bars, shortest), [len(values)]])
    # A misplaced change looks weaker than it is, so only the hopeless go before the first refit.
    edges = _prune(sums, bars, edges, _HOPELESS)
    for _ in range(_MOST_ROUNDS):
        earlier, edges = edges, _prune(sums, bars, _refit(values, sums, edges, shortest), 1.0)
        if np.array_equal(earlier, edges):
            break
    contrasts = Contrasts.across(sums, edges)
    jumps = (
        Projection(values[start:end], index - start, contrasts, k).jump(int(index))
        for k, (start, index, end) in enumerate(zip(edges, edges[1:], edges[2:], strict=False))
    )
    return [jump for jump in jumps if jump]


def _prune(sums: Floats, bars: Floats, edges: Integers, least: float) -> Integers:
    """Drop changes below `least` that are weaker than both neighbours, and judge the rest anew."""
    while len(edges) > 2:
        squares = Contrasts.across(sums, edges).squares
        scores = np.array([np.inf, *(strength(row, bars) for row in squares), np.inf])
        # Runs of equal scores are thinned by half each time, not one by one.
        scores[::2] += 1e-9
        weakest = (scores[1:-1] < scores[:-2]) & (scores[1:-1] <= scores[2:])
        dropped = np.flatnonzero(weakest & (scores[1:-1] < least))
        if not len(dropped):
            break
        edges = np.delete(edges, dropped + 1)
    return edges


def _refit(values: Floats, sums: Floats, edges: Integers, shortest: int) -> Integers:
    """Refit every other change, then those between, so that no two can cross."""
    edges = edges.copy()
    for parity in (0, 1):
        contrasts = Contrasts.across(sums, edges)
        for k in range(parity, len(edges) - 2, 2):
            start, index, end = edges[k : k + 3]
            projection = Projection(values[start:end], index - start, contrasts, k)
            edges[k + 1] = start + projection.best_split(shortest)
    return edges
