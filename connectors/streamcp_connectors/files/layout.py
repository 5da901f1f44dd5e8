"""A table read by the role of each column: time, stream, metric, channel or none."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake import roles
from streamcp.intake.names import numbered
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.channels import find_channels
from streamcp_connectors.files.clocks import Clock, find_clock
from streamcp_connectors.files.columns import Column, describe_columns
from streamcp_connectors.files.date_parts import spelt_out
from streamcp_connectors.files.devices import Succession, find_mixture, find_stream
from streamcp_connectors.files.metrics import find_long_columns
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import CellError, Chunk, Context, Need, Note, Table
from streamcp_connectors.formats.settings import NO_FIELD
from streamcp_connectors.formats.times import has_zone
from streamcp_connectors.mixtures import advice, groups

_Floats = NDArray[np.float64]
_FEWEST_ROWS = 9
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(?:Z|[+-][\d:]+)?)?$")


def read_wide(table: Table, layout: "Layout", head: Chunk, context: Context) -> Iterator[Batch]:
    """A table with a column for each channel."""
    left_out = layout.choose_channels(context)
    times = layout.times(head)
    names = [column.name for column in layout.channels]
    stream = layout.stream.name if layout.stream else None
    context.note(roles.summary(layout.describe_time(times), stream, names, left_out))
    values = layout.values(head)
    layout.check(values, times, context.note)
    if table.needs is not None:
        table.needs.update(layout.needs())
    rest = ((chunk, layout.values(chunk), layout.times(chunk)) for chunk in table.chunks)
    for chunk, rows, seconds in chain([(head, values, times)], rest):
        layout.watch_devices(chunk, seconds, context.note)
        yield from layout.batches(chunk, rows, seconds)


class Layout:
    """The roles, as the first chunk shows them."""

    def __init__(self, table: Table, head: Chunk, settings: FileSettings) -> None:
        self.place, self._settings, self._is_named = table.place, settings, bool(table.names)
        self.columns = describe_columns(spelt_out(table.names), head.columns, settings.decimal)
        self.metric, self.value = find_long_columns(self.columns, settings)
        columns = [one for one in self.columns if one not in (*self.metric, *self.value)]
        copies = [
            one
            for one in columns
            if self.metric and list(one.sample) == list(self.metric[-1].sample)
        ]
        free = [one for one in columns if settings.stream_column or one not in copies]
        self.stream = find_stream(free, settings, bool(self.metric))
        columns = [one for one in columns if one is not self.stream]
        self.clock = find_clock(columns, settings, table.preamble)
        self.others = [one for one in columns if not self.clock or one not in self.clock.columns]
        self.channels: list[Column] = []
        self._names: tuple[str, ...] | None = None
        self._one_stream_guessed = self.stream is None and settings.stream_column is None
        self._succession = Succession([], self.stream, self.place)

    def choose_channels(self, context: Context) -> dict[str, str]:
        """Return the other columns' names, each with the reason."""
        self.channels, left_out = find_channels(
            self.others, self._settings, context.watched, context.note
        )
        # Without a header, channels go by their place in the file, in events as in flags.
        names = tuple(one.name for one in self.channels)
        self._names = names if self._is_named or names != numbered(len(names)) else None
        self.look_out_for_devices()
        return left_out

    def needs(self) -> dict[int, Need]:
        """What later chunks must hold of each column that is read."""
        clock = self.clock.columns if self.clock else []
        is_dated = self.clock is not None and self.clock.reads_text
        # Every block's first column is looked at, and numbers are quicker than text.
        index = [one for one in self.columns[:1] if one.is_whole()]
        needs: dict[int, Need] = {
            one.place: "comma" if one.mark == "comma" else "point"
            for one in (*index, *self.channels, *([] if is_dated else clock))
        }
        labels = [*self._succession.columns, *([self.stream] if self.stream else [])]
        for one in labels + clock * is_dated:
            needs[one.place] = "text"
        if is_dated and len(clock) == 1 and _ISO_DATE.match(clock[0].example):
            needs[clock[0].place] = "zoned dates" if has_zone(clock[0].example) else "local dates"
        return needs

    def look_out_for_devices(self) -> None:
        if self._settings.stream_column != NO_FIELD:
            used = set(self.channels)
            unused = [one for one in self.others if one not in used]
            self._succession = Succession(unused, self.stream, self.place)

    def times(self, chunk: Chunk) -> _Floats | None:
        if self.clock is None:
            return None
        with self.located(chunk, self.clock.columns[0]):
            return self.clock.read(chunk.columns)

    def values(self, chunk: Chunk) -> _Floats:
        if not self.channels:
            raise InputError("no column is left as a channel; name some with --channels")
        values = np.empty((len(chunk.lines), len(self.channels)))
        for place, column in enumerate(self.channels):
            with self.located(chunk, column):
                values[:, place] = column.read(chunk.columns[column.place])
        return values

    @contextmanager
    def located(self, chunk: Chunk, column: Column) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            where = f"{self.place} {chunk.lines[error.row]}, column {column.name!r}"
            raise InputError(f"{where}: {error}") from None

    def streams(self, chunk: Chunk) -> dict[str, list[int]]:
        """The rows of each stream, where a column names them."""
        assert self.stream
        found = groups(chunk.columns[self.stream.place])
        if "" in found:
            raise InputError(
                f"{self.place} {chunk.lines[found[''][0]]}: {self.stream.name!r} names no stream; "
                "fill it in, or pass --stream-column none"
            )
        return found

    def batches(self, chunk: Chunk, values: _Floats, times: _Floats | None) -> Iterator[Batch]:
        if self.stream is None:
            yield Batch(values, times, self._names)
            return
        for name, rows in self.streams(chunk).items():
            yield Batch(values[rows], None if times is None else times[rows], self._names, name)

    def watch_devices(self, chunk: Chunk, times: _Floats | None, note: Note) -> None:
        # In a table of one metric a row, the time starts again with each metric.
        for line in self._succession.notes(chunk, None if self.metric else times):
            note(line)

    def check(self, values: _Floats, times: _Floats | None, note: Note | None = None) -> None:
        """Refuse rows that are not one stream after another in order of time.

        Sources that take turns within a named stream may be meant so, and get a note.
        """
        rows = self._longest_stream()
        if len(rows) >= _FEWEST_ROWS and (self._one_stream_guessed or (self.stream and note)):
            label = find_mixture(self.others, self.channels, values, times, rows)
            if label and self._one_stream_guessed:
                raise InputError(
                    f"{advice(label, '--stream-column')}, or else --stream-column none"
                )
            if label and note:
                note(advice(label, "--stream-column"))
        self.check_order(times)

    def check_order(self, times: _Floats | None) -> None:
        if times is None or len(times) < _FEWEST_ROWS:
            return
        times = self._of_one_stream(times)
        if np.sum(times[1:] < times[:-1]) > 2 and not np.any(times[1:] > times[:-1]):
            raise InputError(
                "the rows run from the newest to the oldest; sort them by time, "
                "or pass --time-column none to take them as they are"
            )
        if self._settings.time_column is None and roles.wanders(times):
            raise InputError(
                "the rows are in no order of time; sort them, or see --stream-column and "
                "--time-column"
            )

    def _longest_stream(self) -> list[int]:
        if self.stream is None:
            return list(range(len(self.columns[0].sample)))
        return max(groups(self.stream.sample).values(), key=len)

    def _of_one_stream(self, times: _Floats) -> _Floats:
        times = times[self._longest_stream()]
        return times[~np.isnan(times)]

    def describe_time(self, times: _Floats | None) -> str:
        if self.clock is None or times is None:
            return "none"
        times = self._of_one_stream(times)
        return _describe(self.clock, np.unique(times) if self.metric else times)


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
