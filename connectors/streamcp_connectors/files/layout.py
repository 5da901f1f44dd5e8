"""The role of each column (time, stream, channel or none), and tables read by those roles."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.clocks import Clock, find_clock, is_temperature
from streamcp_connectors.files.columns import Column, describe_columns, find, listed
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import CellError, Cells, Chunk, Note, Table
from streamcp_connectors.formats.channels import matches
from streamcp_connectors.formats.names import is_bookkeeping, stream_name_among, time_rank
from streamcp_connectors.formats.settings import NO_FIELD

_Input = TypeVar("_Input")
_FEWEST_STEPS = 8


def read_table(table: Table, settings: FileSettings, note: Note) -> Iterator[Batch]:
    if (head := next(table.chunks, None)) is None:
        return
    columns = describe_columns(table.names, head.columns, settings.decimal)
    stream = _stream_column(columns, settings)
    clock = find_clock([column for column in columns if column is not stream], settings)
    taken = [*(clock.columns if clock else ()), *([stream] if stream else ())]
    channels, left_out = _channels([one for one in columns if one not in taken], settings)
    note(_summary(clock, stream, channels, left_out))
    if not channels:
        raise InputError("no column is left as a channel; name some with --channels")
    names = tuple(column.name for column in channels) if table.names else None
    for chunk in chain([head], table.chunks):
        times = None
        if clock:
            times = _located(clock.read, chunk.columns, chunk, clock.columns[0], table)
            if chunk is head and stream is None:
                _check_order(times, [one for one in columns if one not in channels], settings)
        values = np.empty((len(chunk.lines), len(channels)))
        for place, one in enumerate(channels):
            values[:, place] = _located(one.read, chunk.columns[one.place], chunk, one, table)
        if stream is None:
            yield Batch(values, times, names)
            continue
        for name, rows in _groups(chunk.columns[stream.place]).items():
            if not name:
                raise InputError(
                    f"{table.place} {chunk.lines[rows[0]]}: {stream.name!r} names no stream; "
                    "fill it in, or pass --stream-column none"
                )
            yield Batch(values[rows], None if times is None else times[rows], names, name)


def _located(
    read: Callable[[_Input], NDArray[np.float64]],
    cells: _Input,
    chunk: Chunk,
    column: Column,
    table: Table,
) -> NDArray[np.float64]:
    try:
        return read(cells)
    except CellError as error:
        where = f"{table.place} {chunk.lines[error.row]}, column {column.name!r}"
        raise InputError(f"{where}: {error}") from None


def _groups(cells: Cells) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(str(cell).strip(), []).append(row)
    return groups


def _stream_column(columns: list[Column], settings: FileSettings) -> Column | None:
    if settings.stream_column == NO_FIELD:
        return None
    free = {one.name for one in columns if one.kind != "empty"}.difference(settings.channels)
    name = settings.stream_column or stream_name_among(sorted(free))
    return None if name is None else find(columns, name, "--stream-column")


def _channels(columns: list[Column], settings: FileSettings) -> tuple[list[Column], list[str]]:
    """The channels, and the other columns with the reason for each."""
    reasons = {column: _why_no_channel(column) for column in columns}
    channels = [column for column in columns if reasons[column] is None]
    if settings.channels:
        channels = _matching(settings.channels, columns, channels, "--channels")
    patterns = [p for p in settings.exclude if any(matches(one.name, p) for one in columns)]
    excluded = set(_matching(tuple(patterns), columns, columns, "--exclude"))
    channels = [column for column in channels if column not in excluded]
    kept = set(channels)
    return channels, [
        f"{column.name} ({reasons[column] or 'as told'})"
        for column in columns
        if column not in kept and (column.named or column.kind != "empty")
    ]


def _matching(
    patterns: tuple[str, ...], columns: list[Column], for_wildcards: list[Column], flag: str
) -> list[Column]:
    found = []
    for pattern in patterns:
        fitting = [one for one in for_wildcards if "*" in pattern and matches(one.name, pattern)]
        found += fitting or [find(columns, pattern, flag)]
    return list(dict.fromkeys(found))


def _why_no_channel(column: Column) -> str | None:
    if column.kind in ("text", "dates"):
        return column.kind
    if column.kind == "empty" and not column.named:
        return "empty"
    if time_rank(column.name) is not None and not is_temperature(column):
        return "a time"
    if (is_bookkeeping(column.name) or stream_name_among([column.name])) and column.is_whole():
        return "a label"
    return "row numbers" if column.counts_rows() else None


def _check_order(times: NDArray[np.float64], others: list[Column], settings: FileSettings) -> None:
    """Refuse a table that is sorted backwards, or that mixes streams under an unknown column."""
    steps = np.diff(np.clip(times, -1e300, 1e300))
    if len(steps) < _FEWEST_STEPS or np.mean(steps > 0) > 0.75:
        return
    if np.any(steps < 0) and not np.any(steps > 0) and np.sum(steps < 0) > 2:
        raise InputError("the rows run from the newest to the oldest; sort them by time")
    for column in others if settings.stream_column is None else ():
        groups = _groups(column.sample).values()
        if 1 < len(groups) <= len(times) / 3:
            rising = np.concatenate([times[rows[1:]] > times[rows[:-1]] for rows in groups])
            if np.mean(rising) > 0.95:
                raise InputError(
                    f"rows of several {column.name!r} share the same times; to make each a "
                    f"stream pass --stream-column {column.name!r}, or else --stream-column none"
                )


def _summary(
    clock: Clock | None, stream: Column | None, channels: list[Column], left_out: list[str]
) -> str:
    parts = ["time: none"]
    if clock:
        parts = [f"time: {' + '.join(column.name for column in clock.columns)} [{clock.meaning}]"]
    if stream:
        parts.append(f"stream: {stream.name}")
    parts.append(f"channels: {listed([column.name for column in channels]) or 'none'}")
    if left_out:
        parts.append(f"left out: {listed(left_out)}")
    return "; ".join(parts)
