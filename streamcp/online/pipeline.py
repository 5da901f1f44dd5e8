"""The way of a sample through one stream: order, windows, the buffer, and events."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamcp.errors import StateError
from streamcp.events import ChangePoint
from streamcp.features.motion import feature_names, in_input_units
from streamcp.features.windows import (
    new_windows,
    restore_windows,
    save_windows,
    slide,
    warn_if_slow,
    widen_windows,
)
from streamcp.intake.conversions import Conversions
from streamcp.intake.ordering import Ordering
from streamcp.kernels.arrays import Arrays, copy_into
from streamcp.kernels.compiled import Floats, Integers
from streamcp.modes.catalogue import Modes
from streamcp.online.finding import Finding, Stamp
from streamcp.online.migration import watch_from_format_1
from streamcp.online.report import Reporter
from streamcp.online.saving import restore_watch, save_watch
from streamcp.online.watch import Watch
from streamcp.settings import DetectorSettings

_UNTIMED = np.empty(0)
_NO_INDICES = np.empty(0, np.int64)
_FIRST_SAMPLES = 32  # Enough to show that times run backwards.


class Pipeline:
    """All the state of a stream whose width is known. It takes checked float64 samples."""

    def __init__(self, settings: DetectorSettings, stream: str, channels: Sequence[str]) -> None:
        self.width = len(channels)
        self.ordering: Ordering | None = None
        self.released = 0
        """Samples that have passed the ordering, or come before any time did."""
        self.untimed = self._flushed_at = 0
        self._settings, self._stream = settings, stream
        self._joins = False
        self._conversions = Conversions.of(settings, channels)
        self._windows = new_windows(self.width, settings) if settings.window_seconds else None
        self._reporter = self._reporter_for(channels)
        self._watch = Watch(len(self._reporter.names), settings)
        self._modes = self._modes_from({})

    def _modes_from(self, saved: Arrays) -> Modes:
        turns = self._conversions.turns if self._conversions else {}
        modes = Modes(self._settings, self._reporter.names, turns)
        modes.restore(saved)
        return modes

    def _reporter_for(self, channels: Sequence[str]) -> Reporter:
        if self._windows is None:
            return Reporter(self._stream, self._settings.confidence, channels)
        convert = partial(in_input_units, units=self._windows.units)
        return Reporter(self._stream, self._settings.confidence, feature_names(channels), convert)

    def widen(self, channels: Sequence[str]) -> None:
        """Go on with `channels`, which start with the present ones. The rest were missing so far.

        From now on, readings of different channels that arrive apart may form one sample.
        """
        self.width, self._joins = len(channels), True
        if self.ordering:
            self.ordering.widen(self.width)
        self._conversions = Conversions.of(self._settings, channels, self._conversions)
        if self._windows:
            self._windows = widen_windows(self._windows, self.width)
        self._reporter = self._reporter_for(channels)
        self._modes = self._modes_from(self._modes.arrays())
        if (width := len(self._reporter.names)) > self._watch.buffer.width:
            self._watch = restore_watch(width, self._settings, save_watch(self._watch))

    @property
    def pending(self) -> bool:
        """Whether a significant change is waiting for more samples."""
        return self._watch.pending

    @property
    def mode(self) -> int:
        """The number of the present mode."""
        return self._modes.current

    @property
    def warmed_up(self) -> bool:
        """Whether enough has been seen to look for changes."""
        return self._watch.warmed_up

    def push(self, values: Floats, times: Floats | None) -> list[ChangePoint]:
        """Take samples, and return the changes that they confirm."""
        if self.ordering is None:
            if times is None:
                self.untimed += len(values)
                return self._take(values, _UNTIMED, _NO_INDICES, _UNTIMED)
            self.ordering = Ordering(self.width, self._settings.max_lateness)
            if self._joins:
                self.ordering.widen(self.width)
        elif times is None:
            times = np.full(len(values), np.nan)
        is_young = self.released < _FIRST_SAMPLES
        events = self._take(*self.ordering.push(values, times))
        if is_young and self.released >= _FIRST_SAMPLES:
            _warn_if_backwards(self.ordering)
        return events

    def flush(self) -> list[ChangePoint]:
        """Use all that is held back, and confirm any significant change."""
        events = self._take(*self.ordering.flush()) if self.ordering else []
        if self._flushed_at == self.released:
            return events
        self._flushed_at = self.released
        confirmed = Stamp(self.released, float(self._watch.buffer.status["last_time"]))
        nothing = np.empty((0, len(self._reporter.names)))
        for _, finding in self._watch.take(nothing, _UNTIMED, _NO_INDICES, 0, ending=True):
            events += self._report(finding, confirmed)
        return events

    def _take(
        self, values: Floats, times: Floats, seen: Integers, now: Floats
    ) -> list[ChangePoint]:
        """Run ordered samples through. `seen` and `now` tell when each left the ordering."""
        first, indices, completers = self.released, _NO_INDICES, None
        self.released += len(values)
        if self._conversions:
            values = self._conversions.apply(values, times, first)
        if self._windows:
            values, times, indices, completers = slide(self._windows, values, times, first)
            if len(values) and not self.warmed_up:
                warn_if_slow(self._windows)
        events: list[ChangePoint] = []
        for taken, finding in (
            self._watch.take(values, times, indices, first) if len(values) else ()
        ):
            last = max(taken - 1, 0) if completers is None else int(completers[max(taken - 1, 0)])
            if self.ordering:
                confirmed = Stamp(self.untimed + int(seen[last]), float(now[last]))
            else:
                confirmed = Stamp(first + last + 1, np.nan)
            events += self._report(finding, confirmed)
        return events

    def _report(self, finding: Finding, confirmed: Stamp) -> list[ChangePoint]:
        if finding.jump_size < self._settings.min_effect:
            return []
        events = [self._reporter.event(finding, confirmed)]
        events = self._conversions.restate(events) if self._conversions else events
        return [self._modes.label(event, finding.sides) for event in events]

    def arrays(self) -> Arrays:
        """The whole state."""
        parts = {"watch": save_watch(self._watch), "modes": self._modes.arrays()}
        parts["stream"] = {"counts": np.array([self.released, self.untimed, self._flushed_at])}
        if self._joins:
            parts["stream"]["joins"] = np.ones(1, np.int64)
        if self._conversions:
            parts["conversions"] = self._conversions.arrays
        if self._windows:
            parts["windows"] = save_windows(self._windows)
        if self.ordering:
            parts["order"] = self.ordering.arrays
        return {f"{part}.{name}": parts[part][name] for part in parts for name in parts[part]}

    def restore(self, arrays: Arrays) -> None:
        """Carry on from what `arrays` returned under the same settings."""
        parts: dict[str, Arrays] = defaultdict(dict)
        for key, array in arrays.items():
            part, name = key.split(".")
            parts[part][name] = array
        width = self._watch.buffer.width
        if "buffer" in parts:
            self._watch = watch_from_format_1(width, self._settings, parts["buffer"])
        else:
            self._watch = restore_watch(width, self._settings, parts["watch"])
        self.released, self.untimed, self._flushed_at = parts["stream"]["counts"].tolist()
        self._joins = "joins" in parts["stream"]
        if self._conversions:
            copy_into(self._conversions.arrays, parts["conversions"])
        if self._windows:
            restore_windows(self._windows, parts["windows"])
        self._modes = self._modes_from(parts["modes"])
        if parts["order"]:
            self.ordering = Ordering.restore(parts["order"], self._settings.max_lateness)
            if parts["order"]["rows"].shape[1] != self.width + 1:
                raise StateError("the saved detector's held samples do not fit its channels")


def _warn_if_backwards(ordering: Ordering) -> None:
    counts = ordering.counts
    misplaced = sum(counts[kind] for kind in ("reordered", "late", "wild", "reset"))
    if misplaced > 0.75 * ordering.samples_seen:
        warnings.warn(
            "the times run backwards or in no order, which misplaces changes: send oldest first",
            stacklevel=4,
        )
