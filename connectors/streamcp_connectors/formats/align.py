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


def nearest_once(times: NDArray[np.float64], clock: NDArray[np.float64]) -> NDArray[np.intp]:
    """The same, but a reading goes only to the nearest tick that wants it. The others get -1.

    Repeating it would pass one reading off as many that agree.

    >>> nearest_once(np.array([0.0, 1.0]), np.array([0.1, 0.3, 0.7, 0.9])).tolist()
    [0, -1, -1, 1]
    """
    closest = nearest(times, clock)
    order = np.lexsort((np.abs(times[closest] - clock), closest))
    closest[order[1:][np.diff(closest[order]) == 0]] = -1
    return closest
