"""A table read by the role of each column: time, stream, channel or none."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake.names import may_name_streams
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.channels import find_channels
from streamcp_connectors.files.clocks import Clock, find_clock, wanders
from streamcp_connectors.files.columns import Column, describe_columns, listed
from streamcp_connectors.files.devices import find_stream, groups, refuse_mixture
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import CellError, Chunk, Note, Table

_Floats = NDArray[np.float64]
_FEWEST_ROWS = 9


def read_table(table: Table, settings: FileSettings, note: Note) -> Iterator[Batch]:
    if (head := next(table.chunks, None)) is None:
        return
    layout = _Layout(table, head, settings, note)
    times = layout.times(head)
    note(layout.summary(times))
    values = layout.values(head)
    layout.check(values, times)
    rest = ((chunk, layout.values(chunk), layout.times(chunk)) for chunk in table.chunks)
    for chunk, rows, seconds in chain([(head, values, times)], rest):
        layout.watch_devices(chunk, note)
        yield from layout.batches(chunk, rows, seconds)


class _Layout:
    """The roles, as the first chunk shows them."""

    def __init__(self, table: Table, head: Chunk, settings: FileSettings, note: Note) -> None:
        self._place, self._settings = table.place, settings
        columns = describe_columns(table.names, head.columns, settings.decimal)
        self._stream = find_stream(columns, settings)
        columns = [one for one in columns if one is not self._stream]
        self._clock = find_clock(columns, settings)
        self._others = [one for one in columns if not self._clock or one not in self._clock.columns]
        self._channels, self._left_out = find_channels(self._others, settings, note)
        self._names = tuple(one.name for one in self._channels) if table.names else None
        self._one_stream_guessed = self._stream is None and settings.stream_column is None
        idle = set(self._others).difference(self._channels) if self._one_stream_guessed else ()
        self._watched = [
            one
            for one in self._others
            if one in idle
            and may_name_streams(one.name)
            and 3 * len(groups(one.sample)) <= len(one.sample)
        ]

    def times(self, chunk: Chunk) -> _Floats | None:
        if self._clock is None:
            return None
        with self._located(chunk, self._clock.columns[0]):
            return self._clock.read(chunk.columns)

    def values(self, chunk: Chunk) -> _Floats:
        if not self._channels:
            raise InputError("no column is left as a channel; name some with --channels")
        values = np.empty((len(chunk.lines), len(self._channels)))
        for place, column in enumerate(self._channels):
            with self._located(chunk, column):
                values[:, place] = column.read(chunk.columns[column.place])
        return values

    @contextmanager
    def _located(self, chunk: Chunk, column: Column) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            where = f"{self._place} {chunk.lines[error.row]}, column {column.name!r}"
            raise InputError(f"{where}: {error}") from None

    def batches(self, chunk: Chunk, values: _Floats, times: _Floats | None) -> Iterator[Batch]:
        if self._stream is None:
            yield Batch(values, times, self._names)
            return
        for name, rows in groups(chunk.columns[self._stream.place]).items():
            if not name:
                raise InputError(
                    f"{self._place} {chunk.lines[rows[0]]}: {self._stream.name!r} names no stream; "
                    "fill it in, or pass --stream-column none"
                )
            yield Batch(values[rows], None if times is None else times[rows], self._names, name)

    def watch_devices(self, chunk: Chunk, note: Note) -> None:
        """One device after another shows only when the second begins."""
        for column in list(self._watched):
            first = next(iter(groups(column.sample[:1])))
            found = groups(chunk.columns[column.place])
            if rows := next((rows for name, rows in found.items() if name != first), None):
                self._watched.remove(column)
                note(
                    f"{column.name!r} changes at {self._place} {chunk.lines[rows[0]]}; "
                    f"if it names devices, pass --stream-column {column.name!r}"
                )

    def check(self, values: _Floats, times: _Floats | None) -> None:
        """Refuse rows that are not one stream after another in order of time."""
        if len(values) < _FEWEST_ROWS:
            return
        if self._one_stream_guessed:
            refuse_mixture(self._others, self._channels, values, times)
        if times is None:
            return
        times = self._of_one_stream(times)
        if np.sum(times[1:] < times[:-1]) > 2 and not np.any(times[1:] > times[:-1]):
            raise InputError(
                "the rows run from the newest to the oldest; sort them by time, "
                "or pass --time-column none to take them as they are"
            )
        if self._settings.time_column is None and wanders(times):
            raise InputError(
                "the rows are in no order of time; sort them, or see --stream-column and "
                "--time-column"
            )

    def _of_one_stream(self, times: _Floats) -> _Floats:
        if self._stream:
            times = times[max(groups(self._stream.sample).values(), key=len)]
        return times[~np.isnan(times)]

    def summary(self, times: _Floats | None) -> str:
        parts = ["time: none"]
        if self._clock and times is not None:
            parts = [f"time: {_describe(self._clock, self._of_one_stream(times))}"]
        if self._stream:
            parts.append(f"stream: {self._stream.name}")
        parts.append(f"channels: {listed([one.name for one in self._channels]) or 'none'}")
        if self._left_out:
            parts.append(f"left out: {listed(self._left_out)}")
        return "; ".join(parts)


def _describe(clock: Clock, times: _Floats) -> str:
    """With the pace of the rows, by which a wrong unit shows at a glance."""
    remarks = [f"taken as {clock.meaning}" if clock.doubtful else clock.meaning]
    steps = np.diff(times)
    if len(rises := steps[steps > 0]):
        step = float(np.median(rises)) * len(rises) / int(np.sum(steps >= 0))
        pace = f"{1 / step:.0f} rows a second" if 0 < step < 0.2 else f"a row every {step:,.4g} s"
        remarks.append(f"a row every {step:,.0f} s" if step >= 1000 else pace)
    elif len(steps) >= _FEWEST_ROWS:
        remarks.append("standing still")
    if clock.doubtful:
        remarks.append("see --time-unit")
    return f"{' + '.join(column.name for column in clock.columns)} [{', '.join(remarks)}]"
