"""Which column names each row's device, so that the rows of several are never taken for one."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamcp.intake.names import may_name_streams, stream_name_among
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import Chunk
from streamcp_connectors.formats.settings import NO_FIELD
from streamcp_connectors.mixtures import groups, mixed_by, take_turns


def find_stream(columns: list[Column], settings: FileSettings, is_long: bool) -> Column | None:
    """In a table of one metric a row, a column that may name devices does so in any order."""
    if settings.stream_column == NO_FIELD:
        return None
    if settings.stream_column:
        return find(columns, settings.stream_column, "--stream-column")
    free = {one.name: one for one in _labels(columns) if one.name not in settings.channels}
    if name := stream_name_among(free):
        return free[name]
    likely = (one for one in free.values() if may_name_streams(one.name))
    return next(
        (one for one in likely if take_turns(one.sample) or (is_long and _are_several(one))), None
    )


def _are_several(column: Column) -> bool:
    return column.kind == "text" and 1 < len(groups(column.sample)) <= len(column.sample) / 3


def _labels(columns: Iterable[Column]) -> list[Column]:
    return [one for one in columns if one.kind == "text" or one.is_whole()]


class Succession:
    """One source after another, under a column that is not used, shows when the second begins."""

    def __init__(self, unused: list[Column], stream: Column | None, place: str) -> None:
        self._stream, self._place = stream, place
        self.columns = [
            one
            for one in unused
            if (one.kind == "text" or may_name_streams(one.name))
            and 3 * len(groups(one.sample)) <= len(one.sample)
        ]
        self._last: Chunk | None = None
        self._last_time, self._earliest = -np.inf, np.inf

    def notes(self, chunk: Chunk, times: NDArray[np.float64] | None) -> Iterator[str]:
        restarts = [] if times is None or not self.columns else self._restarts(chunk, times)
        for column in list(self.columns):
            row = next((row for row in restarts if self._changes(column, chunk, row)), None)
            if row is None and self._stream is None and may_name_streams(column.name):
                first, found = groups(column.sample[:1]), groups(chunk.columns[column.place])
                row = next((rows[0] for name, rows in found.items() if name not in first), None)
            if row is not None:
                self.columns.remove(column)
                yield (
                    f"{column.name!r} changes at {self._place} {chunk.lines[row]}; if it names "
                    f"devices, pass --stream-column {column.name!r}, and if metrics, --metric-field"
                )
        self._last = chunk

    def _restarts(self, chunk: Chunk, times: NDArray[np.float64]) -> list[int]:
        """The rows at which a stream's time goes more than halfway back to its start."""
        before = np.append(self._last_time, times[:-1])
        self._last_time, self._earliest = times[-1], np.fmin.reduce(times, initial=self._earliest)
        with np.errstate(invalid="ignore"):
            rows = np.flatnonzero(times < before / 2 + self._earliest / 2).tolist()
        return [
            row for row in rows if not (self._stream and self._changes(self._stream, chunk, row))
        ]

    def _changes(self, column: Column, chunk: Chunk, row: int) -> bool:
        before = (chunk if row else self._last or chunk).columns[column.place][row - 1]
        return len(groups([before, chunk.columns[column.place][row]])) > 1


def find_mixture(
    columns: list[Column],
    channels: list[Column],
    values: NDArray[np.float64],
    times: NDArray[np.float64] | None,
    rows: list[int],
) -> str | None:
    """The column under which several sources take turns in these rows."""
    labels = {one.name: [one.sample[row] for row in rows] for one in _labels(columns)}
    names = {one.name for one in channels}
    return mixed_by(labels, names, values[rows], None if times is None else times[rows])
