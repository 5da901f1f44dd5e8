"""Move a watch's rows into a new watch, when their columns have changed."""

import numpy as np

from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats
from streamcp.online.watch import Watch
from streamcp.settings import DetectorSettings


def rows_of(watch: Watch) -> Floats:
    """The rows since the last change, with those that are held back."""
    buffer, status = watch.buffer, watch.buffer.status
    staged = buffer.staged[: status.staged, : buffer.width]
    return np.vstack([buffer.levels_between(0, status.filled), staged])


def refilled(earlier: Watch, rows: Floats) -> Watch:
    """A watch that will search `rows`, in place of the earlier one's, along with the next ones."""
    stamps, rows_seen = earlier.buffer.stamps[: len(rows)], earlier.buffer.status.rows_seen
    return watch_holding(rows, stamps, earlier.settings, rows_seen, earlier.keeper.since_change)


def watch_holding(
    rows: Floats, stamps: Floats, settings: DetectorSettings, rows_seen: int, since_change: int
) -> Watch:
    """A new watch that has taken in these rows, but not yet scanned them."""
    watch = Watch(rows.shape[1], settings)
    status = watch.buffer.status
    warm_up, status.warm_up = status.warm_up, np.iinfo(np.int64).max
    times, indices = stamps[:, TIME].copy(), stamps[:, INDEX].astype(np.int64)
    for _ in watch.take(np.ascontiguousarray(rows), times, indices, 0):
        raise AssertionError("a watch that is warming up confirms nothing")
    status.warm_up, status.rows_seen = warm_up, rows_seen
    watch.keeper.since_change += since_change
    return watch
