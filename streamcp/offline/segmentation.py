"""`segment`: all the changes in a whole recording, by Kaul and Michailidis's Algorithm 1."""

import warnings
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from math import isnan, log
from typing import Any, Self

import numpy as np

from streamcp.errors import SettingsError
from streamcp.events import MOST_CHANNELS_LISTED, ChangePoint, ChannelChange, Interval, event_id
from streamcp.features.windows import window_features
from streamcp.intake.cells import Values
from streamcp.intake.conversions import Conversions, warn_if_unmatched
from streamcp.intake.names import numbered
from streamcp.intake.ordering import Ordering
from streamcp.intake.samples import read_recording
from streamcp.kernels.compiled import Floats, Integers
from streamcp.offline.jumps import Jump, Span, confidence_span
from streamcp.offline.kfjs import kfjs_changes
from streamcp.offline.paper import refit_changes
from streamcp.offline.pruning import SeededSearch
from streamcp.offline.scaling import Scaled, scale_channels
from streamcp.offline.wang_samworth import inspect_changes
from streamcp.online.detector import Detector
from streamcp.segment_settings import SegmentSettings, whole_numbers
from streamcp.settings import DetectorSettings

_FEWEST_ROWS = 4


def segment(
    X: Any,
    preliminary: str | Iterable[int] = "seeded",
    confidence: float = 0.95,
    regime: str = "auto",
    simultaneous: bool | Iterable[int] = False,
    *,
    times: Any = None,
    increments: str = "empirical",
    min_separation: int = 10,
    **settings: Any,
) -> list[ChangePoint]:
    """Find all the changes in a whole recording, each with an interval (docs/paper.md).

    `preliminary` is "seeded", "kfjs", "inspect", "wild-inspect", or indices to refit. `regime` is
    "vanishing", "non-vanishing" (with "empirical", "gaussian" or "laplace" `increments`), "auto"
    for either, or "likelihood-ratio" for the streaming detector's intervals. `simultaneous` makes
    the intervals hold together: all, or those at the given positions in the answer. `X`, `times`
    and the other keywords are those of `detect`.

    >>> X = np.random.default_rng(0).normal(size=(600, 20))
    >>> X[200:450, :3] += 3
    >>> [(event.index, event.interval.method) for event in segment(X)]
    [(200, 'non-vanishing'), (450, 'non-vanishing')]
    >>> segment(X[:200])
    []
    """
    given = Detector(confidence, **settings)
    values, seconds, names = read_recording(X, times, given.channels)
    if times is None and _are_times(preliminary, len(values)):
        hint = "the second argument is `preliminary`, but was taken as times: pass times=..."
        warnings.warn(hint, stacklevel=2)
        values, seconds, _ = read_recording(values, preliminary, None)
        preliminary = "seeded"
    method = SegmentSettings.checked(
        preliminary=preliminary, regime=regime, increments=increments, min_separation=min_separation
    )
    if not isinstance(simultaneous, bool | np.bool_):
        simultaneous = whole_numbers(simultaneous, "True, False or positions for `simultaneous`")
    if not isinstance(method.preliminary, str):
        _check_indices(method.preliminary, len(values))
    if len(values) < _FEWEST_ROWS:
        return []
    names = names or numbered(values.shape[1])
    warn_if_unmatched(given.settings, names)
    conversions = Conversions.of(given.settings, names)
    rows = _Rows.of(values, seconds, names, given.settings, conversions)
    scaled = scale_channels(rows.values, given.settings.noise_floor)
    if len(rows.values) < _FEWEST_ROWS or not len(scaled.columns):
        return []

    if method.preliminary == "seeded":
        every = given.settings.false_alarm_every * len(rows.values) / len(values)
        if "false_alarm_every" not in settings:  # However long, a quiet recording stays quiet.
            every = max(every, len(rows.values) ** 1.5)
        search = SeededSearch(scaled, max(every, 2), given.settings.max_correlation)
        jumps = search.jumps(method.min_separation)
    else:
        first = _first_estimate(method, scaled.values, rows.indices)
        jumps = refit_changes(scaled.values, first, method.min_separation)
    jumps = [jump for jump in jumps if jump.size >= given.settings.min_effect]

    events = []
    levels = _levels(given.settings.confidence, simultaneous, len(jumps))
    for jump, level in zip(jumps, levels, strict=True):
        span = confidence_span(jump, len(rows.values), level, method.regime, method.increments)
        index, time = rows.stamp(jump.index)
        events.append(
            ChangePoint(
                id=event_id(given.stream, index, time),
                stream=given.stream,
                index=index,
                time=time,
                interval=rows.interval(span, given.settings.confidence),
                confirmed_index=None,
                confirmed_time=None,
                jump_size=jump.size,
                variance=jump.variance,
                channels=rows.moved(jump, scaled),
            )
        )
    return conversions.restate(events) if conversions else events


def _are_times(preliminary: object, samples: int) -> bool:
    """`detect(X, times)` invites `segment(X, times)`, and nobody suspects a change at every row."""
    if isinstance(preliminary, str) or not isinstance(preliminary, Sized):
        return False
    return getattr(preliminary, "ndim", 1) > 0 and len(preliminary) == samples > _FEWEST_ROWS


def _check_indices(indices: list[int], samples: int) -> None:
    for index in indices:
        if not 0 <= index <= samples:
            raise SettingsError(f"preliminary: got the index {index}; expected 0 to {samples}")


def _first_estimate(method: SegmentSettings, values: Floats, indices: Integers) -> list[int]:
    """Step 1 of Algorithm 1, in rows."""
    if method.preliminary == "kfjs":
        return kfjs_changes(values, method.min_separation)
    if isinstance(method.preliminary, str):
        return inspect_changes(values, wild=method.preliminary == "wild-inspect")
    # The recording's two ends are no changes, though ruptures lists the last.
    own = np.searchsorted(indices, method.preliminary)
    return [row for row in own.tolist() if 0 < row < len(values)]


def _levels(confidence: float, simultaneous: bool | list[int], count: int) -> Floats:
    """Each interval's own confidence. The errors of different changes are independent."""
    together = np.zeros(count, np.bool_)
    if not isinstance(simultaneous, list):
        together[:] = simultaneous
    elif count:
        for position in simultaneous:
            if not -count <= position < count:
                found = f"expected 0 to {count - 1}, one for each change found"
                raise SettingsError(f"simultaneous: got the position {position}; {found}")
            together[position] = True
    return np.where(together, confidence ** (1 / max(together.sum(), 1)), confidence)


@dataclass(frozen=True)
class _Rows:
    """What is searched, samples or windows of them, and the way back to the input's terms."""

    values: Values
    names: Sequence[str]
    indices: Integers
    times: Floats
    blur: int = 0
    """For how many rows a change is felt before it comes."""
    convert: Callable[[int, float], float] = lambda _, level: level

    @classmethod
    def of(
        cls,
        values: Values,
        times: Floats | None,
        names: Sequence[str],
        settings: DetectorSettings,
        conversions: Conversions | None,
    ) -> Self:
        if times is not None and not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            ordering = Ordering(len(names), settings.max_lateness)
            parts = ordering.push(values.astype(np.float64, copy=False), times), ordering.flush()
            values = np.concatenate([part[0] for part in parts])
            times = np.concatenate([part[1] for part in parts])
        if conversions:
            values = conversions.apply(values, np.empty(0) if times is None else times, 0)
        if not settings.window_seconds:
            times = np.full(len(values), np.nan) if times is None else times
            return cls(values, names, np.arange(len(values)), times)
        found = window_features(values.astype(np.float64, copy=False), times, names, settings)
        stamps = found.indices, found.times
        return cls(found.rows, found.names, *stamps, settings.blur, found.in_input_units)

    def stamp(self, row: int) -> tuple[int, float | None]:
        row = min(max(row, 0), len(self.indices) - 1)
        return int(self.indices[row]), None if isnan(self.times[row]) else float(self.times[row])

    def interval(self, span: Span, confidence: float) -> Interval:
        low, low_time = self.stamp(span.low - self.blur)
        high, high_time = self.stamp(span.high + self.blur)
        return Interval(
            low=low,
            high=high,
            low_time=low_time,
            high_time=high_time,
            margin=(high - low) / 2 if self.blur else span.margin,
            confidence=confidence,
            method=span.method,
        )

    def moved(self, jump: Jump, scaled: Scaled) -> list[ChannelChange]:
        """The strongest channel, and others that pass what the largest of noise would reach."""
        order = np.argsort(-jump.scores, kind="stable")[:MOST_CHANNELS_LISTED]
        clear = np.count_nonzero(jump.scores[order] ** 2 > 2 * log(len(jump.scores)) + 4)
        listed = order[: max(clear, 1)]
        befores, afters = scaled.in_input_units(listed, jump.means[:, listed]).tolist()
        return [
            ChannelChange(name=self.names[j], before=self.convert(j, a), after=self.convert(j, b))
            for j, a, b in zip(scaled.columns[listed].tolist(), befores, afters, strict=True)
        ]
