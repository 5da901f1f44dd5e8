"""Move a watch's rows into a new watch, when their columns have changed."""

import numpy as np

from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats
from streamcp.online.watch import Watch


def rows_of(watch: Watch) -> Floats:
    """The rows since the last change, with those that are held back."""
    buffer, status = watch.buffer, watch.buffer.status
    staged = buffer.staged[: status.staged, : buffer.width]
    return np.vstack([buffer.levels_between(0, status.filled), staged])


def refilled(earlier: Watch, rows: Floats) -> Watch:
    """A watch that will search `rows`, in place of the earlier one's, along with the next ones."""
    watch = Watch(rows.shape[1], earlier.settings)
    status, stamps = watch.buffer.status, earlier.buffer.stamps[: len(rows)]
    warm_up, status.warm_up = status.warm_up, np.iinfo(np.int64).max
    times, indices = stamps[:, TIME].copy(), stamps[:, INDEX].astype(np.int64)
    for _ in watch.take(np.ascontiguousarray(rows), times, indices, 0):
        raise AssertionError("a watch that is warming up confirms nothing")
    status.warm_up, status.rows_seen = warm_up, earlier.buffer.status.rows_seen
    watch.keeper.since_change += earlier.keeper.since_change
    return watch
