"""Causes that channels share. A channel's own part is what the others do not explain of it."""

import numpy as np

from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    Lanes,
    anywhere,
    greatest,
    known,
    larger,
    load,
    magnitude,
    ones,
    spread,
    sqrt,
    store,
    total,
    where,
)

MOST_CAUSES = 8
"""This keeps the cost linear in the channels. Up to nine channels, the regression is exact."""
# The rows of a table of causes: how a channel tells of each, and how it answers each.
TELLS, ANSWERS = 0, MOST_CAUSES
CENTRE, SCALE, OWN_VARIANCE, LAST_PART, LAST_VALUE, CAUSES_SIZE = range(
    2 * MOST_CAUSES, 2 * MOST_CAUSES + 6
)

FEWEST_ROWS = 160
_MOST_ROWS = 512
_LAG, _SPANS = 32, 12  # Moves this long show slow causes, if the rows hold a dozen of them.
# The share of a channel's moves that is left unexplained. The paper's correlations leave 0.6.
_WORTH_A_VIEW, _WORTH_A_PART = 0.25, 0.5
_OUTLIER = 4.0  # In standard deviations.
_LEAST_PRESENCE = 0.8
_SHARE_WITH_GAP = 0.01  # Such rows count only where there are no others.
_LEAST_OWN_SHARE = 1e-4
_POWER_ITERATIONS = 3
_FILL_ITERATIONS = 3


def find_causes(rows: Floats, end: int) -> Floats | None:
    """Fit factors to the moves in the first `end` rows of (groups, time, lanes). Return (figures,
    channels), or None if no channel is explained well enough to be worth a second view."""
    start = max(end - _MOST_ROWS, 0)
    moves, scales = _scaled_moves(rows, start, end, min(_LAG, (end - start) // _SPANS))
    used = np.flatnonzero(scales)
    if len(used) < 2:
        return None
    loadings, scales = _loadings(moves.take(used, axis=1)), scales[used]
    own = np.maximum(1 - (loadings**2).sum(axis=1), _LEAST_OWN_SHARE)
    # Woodbury's identity gives the regression of each channel on all others.
    tells = loadings / own[:, None]
    answers = loadings @ np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ tells)
    unexplained = own / (1 - (answers * tells).sum(axis=1))
    if unexplained.min() > _WORTH_A_VIEW:
        return None
    table = np.zeros((CAUSES_SIZE, len(rows) * LANES))
    table[TELLS : TELLS + tells.shape[1], used] = tells.T / scales
    table[ANSWERS : ANSWERS + tells.shape[1], used] = answers.T * scales
    table[CENTRE, used] = np.nanmean(rows[used // LANES, start:end, used % LANES], axis=1)
    # An own part is in its channel's units. A channel that shares little gets none.
    table[SCALE, used] = np.where(unexplained <= _WORTH_A_PART, unexplained / own, 0.0)
    table[OWN_VARIANCE, used] = unexplained * scales**2 / 2
    return table


@exact_kernel
def _scaled_moves(rows: Floats, start: int, end: int, lag: int) -> tuple[Floats, Floats]:
    """The centred moves as columns of unit length, and their deviations: 0 for a useless one."""
    count, width = end - start - lag, len(rows) * LANES
    moves, scales = np.empty((count, width)), np.empty(width)
    shares, largest = np.ones(count), np.zeros((count, LANES))
    for group in range(len(rows)):
        summed = readings = sizes = spread(0.0)
        for t in range(count):
            move = load(rows, group, start + lag + t) - load(rows, group, start + t)
            store(moves, t, group * LANES, move)
            summed, readings = summed + known(move), readings + ones(move == move)
        mean = summed / larger(readings, 1.0)
        for t in range(count):
            sizes += magnitude(known(load(moves, t, group * LANES) - mean))
        is_used = (sizes > 0) & (readings >= _LEAST_PRESENCE * count)
        for t in range(count):
            move = where(is_used, load(moves, t, group * LANES) - mean, 0.0)
            store(moves, t, group * LANES, known(move))
            shares[t] = _SHARE_WITH_GAP if anywhere(move != move) else shares[t]
    # A row with a jolt or a gap is scaled down as a whole, which keeps its proportions.
    for first in range(0, width, LANES):
        per_deviation = 1 / (_deviation(moves, first, shares) + 1e-150)
        for t in range(count):
            size = magnitude(load(moves, t, first)) * shares[t] * per_deviation
            store(largest, t, larger(size, load(largest, t)))
    for t in range(count):
        shares[t] /= max(greatest(load(largest, t)) / _OUTLIER, 1.0)
    for first in range(0, width, LANES):
        store(scales, first, _deviation(moves, first, shares))
        per_length = 1 / (load(scales, first) * count**0.5 + 1e-150)
        for t in range(count):
            store(moves, t, first, load(moves, t, first) * shares[t] * per_length)
    return moves, scales


@step
def _deviation(moves: Floats, first: int, shares: Floats) -> Lanes:
    squares = spread(0.0)
    for t in range(len(moves)):
        move = load(moves, t, first) * shares[t]
        squares += move * move
    return sqrt(squares / len(moves))


def _loadings(moves: Floats) -> Floats:
    """Probabilistic principal components (Tipping and Bishop) of columns of unit length."""
    width = moves.shape[1]
    causes = min(MOST_CAUSES, width - 1)
    if width <= 4 * MOST_CAUSES:
        variances, directions = np.linalg.eigh(moves.T @ moves)
    else:  # Subspace iteration, so that no matrix of all pairs is formed.
        basis = moves[:: len(moves) // (2 * MOST_CAUSES)].T
        for _ in range(_POWER_ITERATIONS):
            basis = np.linalg.qr(moves.T @ (moves @ basis))[0]
        scores = moves @ basis
        variances, directions = np.linalg.eigh(scores.T @ scores)
        directions = basis @ directions
    variances, directions = variances[-causes:], directions[:, -causes:]
    rest = max((width - variances.sum()) / (width - causes), _LEAST_OWN_SHARE)
    return np.asarray(directions * np.sqrt(np.maximum(variances - rest, 0.0)))


def in_own_parts(table: Floats, variances: Floats) -> Floats:
    """The variance that independent errors of the channels give each own part."""
    tells, answers = table[TELLS:ANSWERS], table[ANSWERS:CENTRE]
    direct = variances * (1 - 2 * (tells * answers).sum(axis=0))
    shared = (answers * ((tells * variances) @ tells.T @ answers)).sum(axis=0)
    return np.asarray(np.maximum(direct + shared, 0.0) * table[SCALE] ** 2)


@step
def own_parts(rows: Floats, t: int, causes: Floats, parts: Floats, room: Floats) -> None:
    """Write row `t` of `parts`. A missing value is first filled with what the others expect.

    `room` has a row for each group, and one more for the causes.
    """
    groups, has_gaps = len(rows), False
    for group in range(groups):
        value = load(rows, group, t) - load(causes, group, CENTRE)
        has_gaps |= anywhere((value != value) & (load(causes, group, TELLS) != 0))
        store(room, group, where(value == value, value, load(causes, group, LAST_VALUE)))
    rounds = 1 + _FILL_ITERATIONS * has_gaps
    for round in range(rounds):
        for cause in range(MOST_CAUSES):
            told = load(room, 0) * load(causes, 0, TELLS + cause)
            for group in range(1, groups):
                told += load(room, group) * load(causes, group, TELLS + cause)
            room[groups + cause // LANES, cause % LANES] = total(told)
        for group in range(groups):
            table, value = causes[group], load(rows, group, t)
            part = load(room, group)
            for cause in range(MOST_CAUSES):
                part -= load(table, ANSWERS + cause) * room[groups + cause // LANES, cause % LANES]
            last = load(table, LAST_PART)
            store(room, group, load(room, group) - where(value == value, 0.0, part - last))
            if round == rounds - 1:
                store(table, LAST_VALUE, load(room, group))
                store(table, LAST_PART, where(value == value, part, last))
            scale = load(table, SCALE)
            store(parts, group, t, where((value == value) & (scale > 0), part * scale, np.nan))
