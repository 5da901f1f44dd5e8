"""A whole recording as rows of features, in the roles and units that all of it shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcp.features.layout import Layout
from streamcp.features.stream import Features
from streamcp.features.transition import Trace
from streamcp.kernels.compiled import Floats, Integers
from streamcp.settings import DetectorSettings


class WindowFeatures(NamedTuple):
    """One row of features a window, and the points that they were made of."""

    layout: Layout
    rows: Floats
    indices: Integers
    """The input sample that a change just before each row is put at."""
    times: Floats
    trace: Trace


def window_features(
    values: Floats,
    times: Floats | None,
    names: Sequence[str],
    settings: DetectorSettings,
    stream: str = "",
) -> WindowFeatures:
    """Read the recording twice: for its sensors, and then for their features."""
    samples = np.ascontiguousarray(values, np.float64)
    seconds = np.empty(0) if times is None else np.ascontiguousarray(times, np.float64)
    first, second = (Features(settings, stream, names) for _ in range(2))
    first.reviewer.is_silent = True
    for _ in first.runs(samples, seconds, 0):
        pass
    first.reviewer.tell()
    layout = second.reviewer.layout = first.reviewer.layout
    second.windows.loud[:], second.windows.status["next_review"] = np.inf, np.iinfo(np.int64).max

    rows, centres = [np.empty((0, len(layout.names)))], [np.empty(0)]
    indices, traces, taken = [np.empty(0, np.int64)], [second.trace(0, 0)], 0
    for run in second.runs(samples, seconds, 0):
        rows.append(run.rows)
        indices.append(run.indices)
        centres.append(run.times)
        traces.append(second.trace(taken, taken := second.formed))
    points, stamps, lengths = zip(*traces, strict=True)
    trace = Trace(np.hstack(points), np.vstack(stamps), lengths[-1])
    return WindowFeatures(layout, np.vstack(rows), np.hstack(indices), np.hstack(centres), trace)
