"""A table of one metric a row, as a stream for each device and a channel for each metric."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake import roles
from streamcp.intake.names import matches
from streamcp_connectors.batch import Batch, Origin
from streamcp_connectors.files.channels import why_no_channel
from streamcp_connectors.files.columns import Column
from streamcp_connectors.files.layout import Layout
from streamcp_connectors.files.numbers import NumberColumn
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.streams import Streams
from streamcp_connectors.files.table import Cells, Chunk, Context, Table
from streamcp_connectors.formats.channels import AS_TOLD, select
from streamcp_connectors.mixtures import groups, take_turns

_Reading = tuple[str | None, float | None, str, float]
"""A stream, a time, a channel and its value."""
_MOST_REPEATS = 0.3  # More of a metric's readings at one time are another device's.


def read_long(
    table: Table, layout: Layout, head: Chunk, settings: FileSettings, context: Context
) -> Iterator[Batch]:
    reader = _Reader(layout, settings)
    layout.look_out_for_devices()
    times = layout.times(head)
    streams = Streams(context, layout.describe_time(times))
    chunks = chain([(head, times)], ((chunk, layout.times(chunk)) for chunk in table.chunks))

    def readings() -> Iterator[_Reading]:
        for chunk, seconds in chunks:
            layout.watch_devices(chunk, seconds, context.note)
            yield from reader.readings(chunk, None if seconds is None else seconds.tolist())

    ordered: Iterable[_Reading] = readings()
    names = reader.metrics(head)
    if times is not None and not take_turns(names) and (context.is_finite or len(set(names)) > 1):
        # A database's export gives one metric after another, so all of it must be read first.
        ordered = _in_order_of_time(list(ordered), settings)
    else:
        layout.check_order(times)
        if times is not None and settings.stream_column is None:
            _refuse_mixture(layout, head, list(zip(names, times.tolist(), strict=True)))
    for stream, time, row in _rows(ordered):
        seconds = None if time is None else [time]
        batch = Batch([list(row.values())], seconds, tuple(row), stream, True, reader.origin)
        is_chosen = settings.channels or settings.exclude
        yield from streams.take(select(batch, settings) if is_chosen else batch)
    yield from streams.finish()
    if reader.words:
        context.note(f"{reader.words:,} value(s) are text, and count as missing")


class _Reader:
    """Any other column of numbers goes under each metric's name, as in `flow.min`."""

    def __init__(self, layout: Layout, settings: FileSettings) -> None:
        self._layout = layout
        reasons = {column: _why_left_out(column, settings) for column in layout.others}
        self._beside = [column for column in layout.others if reasons[column] is None]
        # One metric may be a number and the next a word.
        self._values = {
            one: NumberColumn(one.mark, any_unit=True, text_is_missing=True) for one in layout.value
        }
        self.origin = Origin(
            stream=layout.stream.name if layout.stream else None,
            metric=layout.metric[-1].name,
            left_out=tuple(
                (one.name, why) for one, why in reasons.items() if why and why != "empty"
            ),
        )

    @property
    def words(self) -> int:
        return sum(column.words for column in self._values.values())

    def metrics(self, chunk: Chunk) -> list[str]:
        parts = [_names(chunk.columns[column.place]) for column in self._layout.metric]
        return parts[0] if len(parts) == 1 else list(map(".".join, zip(*parts, strict=True)))

    def readings(self, chunk: Chunk, times: list[float] | None) -> Iterator[_Reading]:
        layout, metrics = self._layout, self.metrics(chunk)
        if "" in metrics:
            where = f"{layout.place} {chunk.lines[metrics.index('')]}"
            raise InputError(f"{where}: {layout.metric[-1].name!r} names no metric")
        streams: Iterable[str | None] = repeat(None)
        if layout.stream:
            layout.streams(chunk)  # which refuses a row without one
            streams = _names(chunk.columns[layout.stream.place])
        columns: dict[str, NDArray[np.float64]] = {}
        for column in (*self._values, *self._beside):
            with layout.located(chunk, column):
                numbers = self._values.get(column, column.read)(chunk.columns[column.place])
            suffix = "" if column in self._values else f".{column.name}"
            columns[suffix] = np.where(np.isnan(numbers), columns.get(suffix, np.nan), numbers)
        listed = {suffix: numbers.tolist() for suffix, numbers in columns.items()}
        for row, (stream, metric) in enumerate(zip(streams, metrics, strict=False)):
            for suffix, values in listed.items():
                yield stream, times[row] if times else None, metric + suffix, values[row]


def _why_left_out(column: Column, settings: FileSettings) -> str | None:
    if column.kind != "numbers":
        return column.kind
    if any(matches(column.name, pattern) for pattern in settings.exclude):
        return AS_TOLD
    if roles.describes_a_value(column.name):
        return "about the value"
    return why_no_channel(column, ())


def _names(cells: Cells) -> list[str]:
    names = [""] * len(cells)
    for name, rows in groups(cells).items():
        for row in rows:
            names[row] = name
    return names


def _rows(
    readings: Iterable[_Reading],
) -> Iterator[tuple[str | None, float | None, dict[str, float]]]:
    """A stream's row ends when its time moves or one of its metrics comes again."""
    open_rows: dict[str | None, tuple[float | None, dict[str, float]]] = {}
    for stream, time, name, value in readings:
        row = open_rows.get(stream)
        if row is None or row[0] != time or name in row[1]:
            if row:
                yield stream, *row
            row = open_rows[stream] = time, {}
        row[1][name] = value
    for stream, row in open_rows.items():
        yield stream, *row


def _refuse_mixture(layout: Layout, head: Chunk, keys: list[tuple[str, float]]) -> None:
    """Refuse a metric's readings at one time that only a column of no known name tells apart."""
    streams = _names(head.columns[layout.stream.place]) if layout.stream else [""] * len(keys)
    if len(set(zip(streams, keys, strict=True))) > (1 - _MOST_REPEATS) * len(keys):
        return
    for column in layout.others:
        told_apart = len(set(zip(streams, keys, _names(column.sample), strict=True))) == len(keys)
        if told_apart and take_turns(column.sample):
            raise _mixture(repr(column.name))


def _in_order_of_time(readings: list[_Reading], settings: FileSettings) -> list[_Reading]:
    """A metric that runs through the same times again is another device's."""
    seen: set[tuple[str | None, float | None, str]] = set()
    repeats, last = 0, None
    for stream, time, name, _ in readings:
        repeats += (stream, time, name) in seen and time != last
        seen.add((stream, last := time, name))
    if settings.stream_column is None and repeats > _MOST_REPEATS * len(readings):
        raise _mixture("and the column that names them")
    times = np.array([reading[1] for reading in readings])
    return [readings[place] for place in np.argsort(times, kind="stable")]


def _mixture(column: str) -> InputError:
    return InputError(
        f"a metric has readings from several sources at each time; pass --stream-column {column}, "
        "or else --stream-column none"
    )
