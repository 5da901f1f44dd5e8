"""Tell many weak steps from a wandering level, which a stream cannot do as the rows come in.

Both explanations are fitted to the whole recording, and the likelier one is kept.
"""

import numpy as np

from streamcp.baseline.predictor import AVERAGES, GAINS
from streamcp.kernels.compiled import Floats, Integers, kernel
from streamcp.offline.moments import segment_means
from streamcp.offline.scaling import OUTLIER, scale_channels
from streamcp.offline.seeded import seeded_splits

# Prices are twice a log likelihood.
_PLACE_PRICE = 5.0  # About the choice of a few rows among fifty.
_PREDICTOR_PRICE = 6.0  # About what learning.py asks of one average.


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
    predicted = _least_errors(unexplained, np.array([0, *found, len(values)])) + 1e-9
    by_baseline = counts * np.log(plain / predicted) - _PREDICTOR_PRICE
    lead = np.maximum(by_steps, 0).sum() - np.maximum(by_baseline, 0).sum()
    return splits if lead > _PLACE_PRICE * extra else None


def _residuals(values: Floats, splits: list[int]) -> Floats:
    edges = np.array([0, *splits, len(values)])
    return values - np.repeat(segment_means(values, edges)[1], np.diff(edges), axis=0)


@kernel
def _least_errors(values: Floats, edges: Integers) -> Floats:
    """Each channel's squared error when it is predicted from the best of its moving averages.

    They start afresh at each edge, where a reading costs the noise's unit variance.
    """
    width = values.shape[1]
    least = np.full(width, np.inf)
    for k in range(AVERAGES):
        sums = np.zeros((5, width))
        average, count, squares, products, own = sums[0], sums[1], sums[2], sums[3], sums[4]
        for segment in range(len(edges) - 1):
            sums[:2] = 0.0
            for t in range(edges[segment], edges[segment + 1]):
                for j in range(width):
                    value = values[t, j]
                    if value == value:
                        own[j] += value * value if count[j] else 1.0
                        squares[j] += average[j] * average[j]
                        products[j] += average[j] * value
                        count[j] += 1
                        average[j] += max(GAINS[k], 1 / count[j]) * (value - average[j])
        for j in range(width):
            least[j] = min(least[j], own[j] - products[j] ** 2 / (squares[j] + 1e-300))
    return least
