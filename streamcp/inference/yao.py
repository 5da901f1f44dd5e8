"""Yao's law: the error of a refitted change point when the jump is small (the vanishing regime).

It is the law of the argmax of 2 W(z) - |z|, W being a two-sided Brownian motion. Multiply by
variance / jump_size**2 to get samples.
"""

from functools import lru_cache
from math import erfc, exp, pi, sqrt

_FARTHEST = 300.0  # The tail is below 1e-18 here.


def yao_tail(x: float) -> float:
    """The chance that the argmax lies further than `x` from zero, on either side."""
    if x >= _FARTHEST:
        return 0.0
    root = sqrt(x / 8)
    return (x + 5) / 2 * erfc(root) - sqrt(2 * x / pi) * exp(-x / 8) - 1.5 * exp(x) * erfc(3 * root)


@lru_cache(maxsize=256)
def yao_quantile(confidence: float) -> float:
    """The distance from zero within which the argmax lies with chance `confidence`.

    >>> round(yao_quantile(0.95), 2)
    11.03
    """
    low, high = 0.0, _FARTHEST
    while high - low > 1e-10:
        middle = (low + high) / 2
        if yao_tail(middle) > 1 - confidence:
            low = middle
        else:
            high = middle
    return high
