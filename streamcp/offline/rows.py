"""A whole recording as the rows that are searched."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamcp.features.recording import WindowFeatures, window_features
from streamcp.intake.cells import Values
from streamcp.intake.conversions import Conversions
from streamcp.intake.ordering import Ordering
from streamcp.kernels.compiled import Floats, Integers
from streamcp.settings import DetectorSettings


@dataclass(frozen=True)
class Rows:
    """What is searched, samples or windows of them, and the way back to the input's terms."""

    values: Values
    names: Sequence[str]
    indices: Integers
    times: Floats
    convert: Callable[[int, float], float] | None = None
    windows: WindowFeatures | None = None

    @classmethod
    def of(
        cls,
        values: Values,
        times: Floats | None,
        names: Sequence[str],
        settings: DetectorSettings,
        conversions: Conversions | None,
        stream: str = "",
    ) -> Self:
        if times is not None and not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            ordering = Ordering(len(names), settings.max_lateness)
            parts = ordering.push(values.astype(np.float64, copy=False), times), ordering.flush()
            values = np.concatenate([part[0] for part in parts])
            times = np.concatenate([part[1] for part in parts])
        if conversions:
            values = conversions.apply(values, np.empty(0) if times is None else times, 0)
        if not settings.window_seconds:
            times = np.full(len(values), np.nan) if times is None else np.array(times, np.float64)
            return cls(values, names, np.arange(len(values)), times)
        found = window_features(
            values.astype(np.float64, copy=False), times, names, settings, stream
        )
        stamps = found.indices, found.times
        return cls(found.rows, found.layout.names, *stamps, found.layout.in_input_units, found)
