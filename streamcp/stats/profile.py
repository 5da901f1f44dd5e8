"""An interval from the refit's own loss: the splits that fit nearly as well as the best one.

Around the true change the loss is the paper's two-sided random walk. The paper takes quantiles of
where that walk peaks; this takes quantiles of how high it peaks, one side at a time.
"""

import math

from streamcp.stats.compiled import Floats, kernel


@kernel
def tolerated_loss(jump_in_sigmas: float, freedom: float, tail: float) -> float:
    """The log likelihood ratio that one side of the walk exceeds with probability `tail`.

    The peak's tail is exponential; Siegmund's factor allows for steps that overshoot, and
    Student's correction for a variance estimated with `freedom` degrees of freedom.
    """
    half = 0.5 * jump_in_sigmas
    below = 0.5 * math.erfc(-half / math.sqrt(2))
    density = math.exp(-0.5 * half * half) / math.sqrt(2 * math.pi)
    overshoot = (below - 0.5) / half / (half * below + density)
    height = max(math.log(overshoot / tail), 0.0)
    return 0.5 * freedom * math.expm1(2 * height / freedom)


@kernel
def plausible_splits(loss: Floats, best: int, below: float, above: float) -> tuple[int, int]:
    """The first split whose loss is within `below` of the best, and the last within `above`."""
    low, high = best, best
    for split in range(1, best):
        if loss[split] - loss[best] <= below:
            low = split
            break
    for split in range(len(loss) - 2, best, -1):
        if loss[split] - loss[best] <= above:
            high = split
            break
    return low, high
