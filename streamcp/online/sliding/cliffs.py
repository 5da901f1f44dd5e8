"""A test for sudden steps, which holds however persistent the noise is.

Under drift a comparison of means is nearly powerless, but drift is smooth. A cliff is a move within
a row or three that dwarfs the moves around it, and after which the level stays where it went.
"""

import math

from streamcp.kernels.compiled import Singles, step
from streamcp.kernels.lanes import Lanes, Mask, larger, load, magnitude, spread

REACH = 2
"""The rows that a cliff may spread over on each side of its split."""
_LEAST_STEEPNESS = 36.0  # Squared, in usual moves.
_LEAST_SEPARATION = 16.0  # Squared, in standard deviations of the noisier side.
# Heavy-tailed jolts to persistent noise make the likeliest false cliffs. This power law bounds
# their rate under AR(1) 0.9 with Student t(5) innovations.
_TAIL_POWER, _TAIL_SCALE = 5.0, 4.5


@step
def may_hold_cliff(series: Singles, start: int, stop: int, roughness: Lanes) -> Mask:
    """The channels that move far enough at some split from `start` up to `stop`."""
    steepest = spread(0.0)
    for split in range(start, stop):
        move = load(series, split + REACH - 1, 0) - load(series, split - REACH, 0)
        steepest = larger(magnitude(move), steepest)
    return steepest * steepest > _LEAST_STEEPNESS * roughness


@step
def steepest_cliff(
    values: Singles, start: int, stop: int, side: int, roughness: float, floor: float
) -> tuple[int, float]:
    """Return a split from `start` up to `stop` and its surprise, which is 0 for no cliff.

    It is judged by the `side` values after it, and up to twice as many before.
    """
    best, best_surprise = start, 0.0
    for slack in range(REACH):
        lag, split, height = 2 * slack + 1, start, 0.0
        for at in range(start, stop):
            move = 1.0 * values[at + slack] - values[at - slack - 1]
            if abs(move) > abs(height):
                split, height = at, move
        if height * height <= _LEAST_STEEPNESS * roughness:
            continue
        left, before, left_variance, left_moves = _describe(
            values[max(split - 2 * side, 0) : split - slack], lag
        )
        right, after, right_variance, right_moves = _describe(
            values[split + slack : split + side], lag
        )
        jump = after - before
        if min(left, right) < side // 2 or jump * height <= 0:
            continue
        # The long-run roughness keeps a quantised drift from passing for a row of cliffs.
        moves = max((left * left_moves + right * right_moves) / (left + right), lag * roughness)
        wander = max(left_variance, right_variance, roughness / 4)
        steepness = min(jump * jump, height * height) / (moves + 2 * floor * floor + 1e-150)
        separation = jump * jump / (wander + floor * floor + 1e-150)
        if steepness > _LEAST_STEEPNESS and separation > _LEAST_SEPARATION:
            surprise = _TAIL_POWER * math.log(math.sqrt(steepness * separation) / _TAIL_SCALE)
            if surprise > best_surprise:
                best, best_surprise = split, surprise
    return best, best_surprise


@step
def _describe(values: Singles, lag: int) -> tuple[int, float, float, float]:
    """The count, mean and variance of the values, and the mean square of their moves."""
    count, pairs, mean, squares, moves = 0, 0, 0.0, 0.0, 0.0
    for t in range(len(values)):
        if values[t] == values[t]:
            count += 1
            offset = values[t] - mean
            mean += offset / count
            squares += offset * (values[t] - mean)
            if t >= lag and values[t - lag] == values[t - lag]:
                pairs += 1
                moves += (1.0 * values[t] - values[t - lag]) ** 2
    return count, mean, squares / max(count - 1, 1), moves / max(pairs, 1)
