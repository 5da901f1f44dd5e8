"""Open the buffer of a detector that was saved in format 1.

That format held the rows since the last change, and each channel's noise and its correlation from
row to row. The rows are taken in again, and the rest becomes the start of the baseline.
"""

import numpy as np

from streamcp.baseline import predictor
from streamcp.errors import StateError
from streamcp.kernels.arrays import Arrays
from streamcp.kernels.compiled import Floats
from streamcp.kernels.lanes import LANES
from streamcp.online.refill import watch_holding
from streamcp.online.watch import Watch
from streamcp.settings import DetectorSettings

# The rows of format 1's table of channels, and the old rows that it kept ahead of the staged ones.
_POWER, _LAGGED, _FREEDOM, _ORIGIN, _ROUGHNESS = 0, 1, 2, 8, 9
_CONTEXT = 2
_MOST_TRUSTED = 128.0  # In readings. More would slow the learning of drift, which it did not know.


def watch_from_format_1(width: int, settings: DetectorSettings, saved: Arrays) -> Watch:
    """A watch that will search the saved rows along with the next ones."""
    filled, staged, blocks = (int(saved[name].item()) for name in ("filled", "staged", "blocks"))
    channels, stamps = saved["channels"], saved["stamps"]
    rows = np.vstack([saved["rows"] + channels[_ORIGIN], saved["staged rows"][_CONTEXT:]])
    if (
        min(filled, staged) < 0
        or not rows.shape == (filled + staged, width)
        or len(stamps) != len(rows)
    ):
        raise StateError("the saved detector's counts of rows do not fit its settings")

    rows_seen = blocks * settings.scan_every + staged
    watch = watch_holding(rows, stamps, settings, rows_seen, int(saved["since_change"].item()))
    _adopt_noise(watch, channels)
    return watch


def _adopt_noise(watch: Watch, channels: Floats) -> None:
    buffer = watch.buffer
    count = np.minimum(channels[_FREEDOM], _MOST_TRUSTED)
    correlation = (channels[_LAGGED] / np.maximum(channels[_POWER], 1e-300)).clip(0, 0.99)
    for column in np.flatnonzero(count > 0).tolist():
        group, lane = divmod(column, LANES)
        moments, tracker = buffer.moments[group, :, lane], buffer.tails[group, :, lane]
        moments += count[column] * np.append(_moments_of_autoregression(correlation[column]), 1.0)
        tracker[predictor.VARIANCE] = channels[_ROUGHNESS, column] * (1 + correlation[column])
        tracker[predictor.ERRORS] = count[column]
        tracker[predictor.SQUARES], tracker[predictor.FOURTHS] = 1.0, 3.0
    buffer.rewind()


def _moments_of_autoregression(correlation: float) -> Floats:
    """The expected products of the averages and the next reading, for innovations of variance 1."""
    gains, decays = predictor.GAINS, 1 - predictor.GAINS
    echoes = decays * correlation / (1 - decays * correlation)
    products = np.ones((predictor.TERMS, predictor.TERMS))
    products[:-1, :-1] = np.outer(gains, gains) / (1 - np.outer(decays, decays))
    products[:-1, :-1] *= 1 + echoes + echoes[:, None]
    products[-1, :-1] = correlation * gains / (1 - decays * correlation)
    return products[np.tril_indices(predictor.TERMS)] / (1 - correlation**2)
