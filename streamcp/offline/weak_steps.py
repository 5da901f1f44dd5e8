"""Tell many weak steps from a wandering level, which a stream cannot do as the rows come in.

Both explanations are fitted to the whole recording, and the likelier one is kept.
"""

import numpy as np

from streamcp.baseline.predictor import GAINS
from streamcp.kernels.compiled import Floats, Integers, kernel
from streamcp.offline.moments import segment_means
from streamcp.offline.scaling import OUTLIER, scale_channels
from streamcp.offline.seeded import seeded_splits

# Prices are twice a log likelihood.
_PLACE_PRICE = 5.0  # About the choice of a few rows among fifty.
_PREDICTOR_PRICE = 6.0  # About what learning.py asks of one average.
_MARGIN = 1.25  # In simulations, stairs fitted to a wander gain 1.1 times as much as averages.


def likelier_steps(
    rows: Floats, found: list[int], threshold: float, shortest: int, noise_floor: float
) -> list[int] | None:
    """Steps in white noise, if they explain the rows better than `found` and a baseline do."""
    values = scale_channels(rows, noise_floor).values
    if not values.shape[1]:
        return None
    values = np.where(np.abs(_residuals(values, found)) < 2 * OUTLIER, values, np.nan)
    splits = seeded_splits(values, threshold, shortest)
    extra = len(splits) - len(found)
    if extra <= 0:
        return None
    counts, unexplained = np.sum(~np.isnan(values), axis=0), _residuals(values, found)
    plain, stepped = (
        np.nansum(left**2, axis=0) + 1e-9 for left in (unexplained, _residuals(values, splits))
    )
    # Each explanation is applied only to the channels in which it pays.
    # A mean costs Occam's factor for its size, given the spread of the channel's own means.
    mean_price = 1 + np.log(np.maximum(counts * (plain / stepped - 1) / extra, np.e))
    by_steps = counts * np.log(plain / stepped) - mean_price * extra
    gain = np.maximum(_gain_of_averages(unexplained, found), _gain_of_trend(unexplained, found))
    by_baseline = counts * gain - _PREDICTOR_PRICE
    steps, baseline = np.maximum(by_steps, 0).sum(), np.maximum(by_baseline, 0).sum()
    return splits if steps > max(baseline + _PLACE_PRICE * extra, _MARGIN * baseline) else None


def _residuals(values: Floats, splits: list[int]) -> Floats:
    edges = np.array([0, *splits, len(values)])
    return values - np.repeat(segment_means(values, edges)[1], np.diff(edges), axis=0)


def _gain_of_trend(values: Floats, found: list[int]) -> Floats:
    """The log of the factor by which one slope throughout lowers each channel's errors."""
    ages = _residuals(np.arange(float(len(values)))[:, None], found)[:, 0]
    known = np.nan_to_num(values)
    shares = (ages @ known) ** 2 / ((ages @ ages) * (known**2).sum(axis=0) + 1e-9)
    return np.asarray(-np.log(np.maximum(1 - shares, 1e-9)))


def _gain_of_averages(values: Floats, found: list[int]) -> Floats:
    """The log of the factor by which each channel's best moving average lowers its errors."""
    edges, best = np.array([0, *found, len(values)]), np.ones(values.shape[1])
    for gain in (0.0, *GAINS):
        own, products, squares = _moments(values, edges, gain) + 1e-9
        followed = own - 2 * products + squares
        if not gain:  # A level that follows the readings must be learnt, so a still one is too.
            by_mean = followed
        best = np.max(
            [best, own / np.maximum(own - products**2 / squares, 1e-9), by_mean / followed], axis=0
        )
    return np.log(best)


@kernel
def _moments(values: Floats, edges: Integers, gain: float) -> Floats:
    """The sums of products of each reading and its moving average, which restarts at each edge."""
    width = values.shape[1]
    sums = np.zeros((5, width))
    own, products, squares, average, count = sums[0], sums[1], sums[2], sums[3], sums[4]
    for segment in range(len(edges) - 1):
        sums[3:] = 0.0
        for t in range(edges[segment], edges[segment + 1]):
            for j in range(width):
                value = values[t, j]
                if value == value:
                    own[j] += value * value
                    squares[j] += average[j] * average[j]
                    products[j] += average[j] * value
                    count[j] += 1
                    average[j] += max(gain, 1 / count[j]) * (value - average[j])
    return sums[:3]
