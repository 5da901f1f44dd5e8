"""Sensors that run on their own clocks, brought onto one."""

import numpy as np
from numpy.typing import NDArray


def nearest(times: NDArray[np.float64], clock: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each tick of `clock`, the position of the nearest of the sorted `times`.

    Interpolating would shrink the noise by an amount that wanders with the clocks' phase.

    >>> nearest(np.array([0.0, 1.0, 2.0]), np.array([-5.0, 0.4, 0.6, 9.0])).tolist()
    [0, 0, 1, 2]
    """
    return np.searchsorted(times[:-1] / 2 + times[1:] / 2, clock)
