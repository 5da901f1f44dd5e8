"""Let channels that behave alike share their weights.

A faint drift takes hundreds of rows to show in one channel. Summed over many channels it looks like
a change much sooner, so it has to be learnt from that sum too.
"""

import math

from streamcp.baseline.predictor import AVERAGES, COUNT, MOMENTS_SIZE, TERMS
from streamcp.kernels.compiled import Flags, Floats, step

# All were set on drifting streams of 12 to 200 channels, and the tables of docs/accuracy.md.
_FEWEST_MEMBERS = 8
_POOL_SIZE = 0.25  # What a member's readings count for, since channels may be correlated.
_WANDERING = 0.9  # A sum of weights.
# Merits, which are twice a log likelihood ratio.
_FAVOUR = 4.0  # How much worse than its own the pool's weights may fit a member.
_OWN_PRICE = 3.0  # The least that a channel's own weights were charged, less what chance gives.
_PLAIN = 10.0  # A channel whose own weights do this well joins only a pool that wanders.


@step
def sum_members(products: Floats, is_member: Flags, pool: Floats) -> bool:
    """Add up the members' moments in `pool`. Return whether there are enough members."""
    members = 0
    for row in range(MOMENTS_SIZE):
        pool[row] = 0.0
    for channel in range(len(is_member)):
        members += is_member[channel]
        for row in range(MOMENTS_SIZE if is_member[channel] else 0):
            pool[row] += _POOL_SIZE * products[channel, row]
    return members >= _FEWEST_MEMBERS


@step
def choose_members(
    products: Floats, merits: Floats, weights: Floats, is_known: Flags, is_member: Flags
) -> None:
    """Mark the channels that the pool's weights, in the last row, serve well enough."""
    shared, has_weights, votes = weights[len(is_member)], False, 0
    for k in range(AVERAGES):
        has_weights |= shared[k] != 0
    pool_wanders = _wanders(shared)
    for channel in range(len(is_member)):
        is_plain = merits[channel] >= _PLAIN
        is_open = is_known[channel] and has_weights and (pool_wanders or not is_plain)
        lead = _merit(products[channel], shared) - merits[channel] if is_open else -math.inf
        is_member[channel] = lead > -_FAVOUR
        objects = is_plain and lead < _OWN_PRICE and not _wanders(weights[channel])
        votes += is_member[channel] * (-1 if objects else 1)
    # A few channels with missed steps can pull the pool towards a wander that most members lack.
    for channel in range(len(is_member) if votes < 0 else 0):
        is_member[channel] &= merits[channel] < _PLAIN or _wanders(weights[channel])


@step
def _wanders(weights: Floats) -> bool:
    total = 0.0
    for k in range(AVERAGES):
        total += weights[k]
    return total > _WANDERING


@step
def _merit(products: Floats, weights: Floats) -> float:
    left, at = products[COUNT - 1], 0
    for first in range(AVERAGES):
        left -= 2 * weights[first] * products[COUNT - TERMS + first]
        for second in range(first + 1):
            left += (2 - (first == second)) * weights[first] * weights[second] * products[at]
            at += 1
    return float(-products[COUNT] * math.log(max(left / products[COUNT - 1], 1e-9)))
