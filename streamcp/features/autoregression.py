"""How well stretches of points fit an autoregression of order 2, each channel by itself."""

import math

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, exact_kernel, step

_ORDER = 2
_ROUNDING = 1e-10  # Of a channel's variance.
# The running sums, over each point (NOW) and the two before it.
(
    _COUNT, _LAST, _OLDER, _NOW,
    _LAST_LAST, _LAST_OLDER, _OLDER_OLDER, _LAST_NOW, _OLDER_NOW, _NOW_NOW, _SUMS,
) = range(11)  # fmt: skip


@exact_kernel
def running_sums(series: Floats) -> Floats:
    """For (channels, time), the sums before each point, as (time + 1, channels, sums)."""
    sums = np.zeros((series.shape[1] + 1, len(series), _SUMS))
    for channel in range(len(series)):
        points, centre = series[channel], np.nan
        for t in range(_ORDER, len(points)):
            centre = centre if centre == centre else points[t]
            now, last, older = points[t] - centre, points[t - 1] - centre, points[t - 2] - centre
            terms = (
                1.0, last, older, now,
                last * last, last * older, older * older, last * now, older * now, now * now,
            )  # fmt: skip
            is_whole = not math.isnan(now + last + older)
            for k in range(_SUMS):
                sums[t + 1, channel, k] = sums[t, channel, k] + (terms[k] if is_whole else 0.0)
    return sums


@exact_kernel
def costs(sums: Floats, starts: Integers, ends: Integers, least_variance: float) -> Floats:
    """Minus twice the log likelihood of each stretch, for the mean channel."""
    found, own = np.zeros(len(starts)), np.empty(_SUMS)
    for place in range(len(starts)):
        start, end = starts[place], ends[place]
        for channel in range(sums.shape[1]):
            for k in range(_SUMS):
                own[k] = sums[end, channel, k] - sums[start, channel, k]
            floor = least_variance + _ROUNDING * sums[-1, channel, _NOW_NOW] / len(sums)
            found[place] += own[_COUNT] * math.log(_error_variance(own, floor))
    found /= sums.shape[1]
    return found


@step
def _error_variance(sums: Floats, floor: float) -> float:
    """Of the least squares fit. The floor is also a ridge."""
    count, last, older, now = sums[_COUNT], sums[_LAST], sums[_OLDER], sums[_NOW]
    per_count, ridge = 1 / max(count, 1.0), floor * (count + 1)
    last_last = sums[_LAST_LAST] - last * last * per_count + ridge
    older_older = sums[_OLDER_OLDER] - older * older * per_count + ridge
    last_older = sums[_LAST_OLDER] - last * older * per_count
    last_now = sums[_LAST_NOW] - last * now * per_count
    older_now = sums[_OLDER_NOW] - older * now * per_count
    slope = last_older / last_last
    left = sums[_NOW_NOW] - now * now * per_count - last_now**2 / last_last
    left -= (older_now - slope * last_now) ** 2 / max(older_older - slope * last_older, ridge)
    return max(left, 0.0) / max(count - _ORDER - 1, 1.0) + floor
