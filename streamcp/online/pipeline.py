"""The way of a sample through one stream: order, windows, the buffer, and events."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import StateError
from streamcp.events import ChangePoint
from streamcp.online.buffer import INDEX, TIME, new_buffer, parts_in_use
from streamcp.online.confirm import advance, is_warm
from streamcp.online.features import feature_names, in_input_units
from streamcp.online.ordering import Ordering
from streamcp.online.report import report
from streamcp.online.state import Arrays
from streamcp.online.windows import new_windows, slide
from streamcp.settings import DetectorSettings
from streamcp.stats.compiled import Floats, Integers
from streamcp.stats.sliding.spikes import CONTEXT

_UNTIMED = np.empty(0)
_NO_INDICES = np.empty(0, np.int64)


class Pipeline:
    """All the state of a stream whose width is known. It takes checked float64 samples."""

    def __init__(self, settings: DetectorSettings, stream: str, channels: Sequence[str]) -> None:
        self.width = len(channels)
        self.ordering: Ordering | None = None
        self.released = 0
        """Samples that have passed the ordering, or come before any time did."""
        self.untimed = 0
        self._settings, self._stream = settings, stream
        self._windows = new_windows(self.width, settings) if settings.window_seconds else None
        self._names = feature_names(channels) if self._windows else channels
        self._buffer = new_buffer(len(self._names), settings)
        self._convert: Callable[[int, float], float] | None = None
        if self._windows:
            self._convert = partial(in_input_units, units=self._windows.units)

    @property
    def pending(self) -> bool:
        """Whether a significant change is waiting for more samples."""
        return bool(self._buffer.status["candidate"][0])

    @property
    def warmed_up(self) -> bool:
        """Whether enough has been seen to look for changes."""
        return is_warm(self._buffer.status)

    def push(self, values: Floats, times: Floats | None) -> list[ChangePoint]:
        """Take samples, and return the changes that they confirm."""
        if self.ordering is None:
            if times is None:
                self.untimed += len(values)
                return self._take(values, _UNTIMED, _NO_INDICES, _UNTIMED)
            self.ordering = Ordering(self.width, self._settings.max_lateness)
        elif times is None:
            times = np.full(len(values), np.nan)
        return self._take(*self.ordering.push(values, times))

    def flush(self) -> list[ChangePoint]:
        """Use all that is held back, and confirm any significant change."""
        events = self._take(*self.ordering.flush()) if self.ordering else []
        status = self._buffer.status[0]
        if status["flushed_at"] == self.released:
            return events
        status["flushed_at"] = self.released
        # Missing rows fill up the last block; they are stamped as the last sample.
        count = -status["staged"] % status["block"] + CONTEXT
        stamp = self._buffer.stamps[status["filled"] + status["staged"] - 1]
        padding = np.full((count, len(self._names)), np.nan)
        times, indices = np.full(count, stamp[TIME]), np.full(count, stamp[INDEX], np.int64)
        confirmed = self.released, float(stamp[TIME])
        row = 0
        while (row := advance(self._buffer, padding, times, indices, 0, row, True)) >= 0:
            events += self._report(confirmed)
        return events

    def _take(
        self, values: Floats, times: Floats, seen: Integers, now: Floats | None = None
    ) -> list[ChangePoint]:
        """Run ordered samples through. `seen` and `now` tell when each left the ordering."""
        now = times if now is None else now
        first, indices, completers = self.released, _NO_INDICES, None
        self.released += len(values)
        if self._windows:
            values, times, indices, completers = slide(self._windows, values, times, first)
        events, row = [], 0
        while (row := advance(self._buffer, values, times, indices, first, row, False)) >= 0:
            last = row - 1 if completers is None else int(completers[row - 1])
            if self.ordering:
                events += self._report((self.untimed + int(seen[last]), float(now[last])))
            else:
                events += self._report((first + last + 1, np.nan))
        return events

    def _report(self, confirmed: tuple[int, float]) -> list[ChangePoint]:
        settings = self._settings
        event = report(
            self._buffer, self._stream, settings.confidence, confirmed, self._names, self._convert
        )
        return [event] if event.jump_size >= settings.min_effect else []

    def arrays(self) -> Arrays:
        """The whole state."""
        arrays = self._own_arrays()
        arrays["counts"] = np.array([self.released, self.untimed], np.int64)
        if self.ordering:
            arrays |= {f"order.{name}": array for name, array in self.ordering.arrays.items()}
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Carry on from what `arrays` returned under the same settings."""
        self._buffer.status.view(np.int64)[:] = arrays["status"]  # It tells the others' shapes.
        for name, array in self._own_arrays().items():
            if array.shape != arrays[name].shape:
                raise StateError(f"the saved detector's {name} do not fit its settings")
            array[...] = arrays[name]
        self.released, self.untimed = arrays["counts"].tolist()
        order = {name[6:]: array for name, array in arrays.items() if name.startswith("order.")}
        if order:
            self.ordering = Ordering.restore(order, self._settings.max_lateness)

    def _own_arrays(self) -> Arrays:
        arrays = parts_in_use(self._buffer)
        if self._windows:
            arrays |= {f"window.{name}": part for name, part in self._windows._asdict().items()}
        return {name: _plain(array) for name, array in arrays.items()}


def _plain(array: NDArray[Any]) -> NDArray[Any]:
    return array.view(np.int64) if array.dtype.names else array
