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
def suits(products: Floats, own_merit: float, shared: Floats) -> bool:
    """Whether a channel with these moments is better served by the pool's weights."""
    left, at, total, has_weights = products[COUNT - 1], 0, 0.0, False
    for first in range(AVERAGES):
        total, has_weights = total + shared[first], has_weights or shared[first] != 0
        left -= 2 * shared[first] * products[COUNT - TERMS + first]
        for second in range(first + 1):
            left += (2 - (first == second)) * shared[first] * shared[second] * products[at]
            at += 1
    if not has_weights or (own_merit >= _PLAIN and total <= _WANDERING):
        return False
    merit = -products[COUNT] * math.log(max(left / products[COUNT - 1], 1e-9))
    return bool(merit > own_merit - _FAVOUR)
