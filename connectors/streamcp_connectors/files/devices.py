"""Which column names each row's device, so that the rows of several are never taken for one."""

import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake.names import may_name_streams, stream_name_among
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import Cells
from streamcp_connectors.formats.settings import NO_FIELD


def groups(cells: Cells) -> dict[str, list[int]]:
    """The rows of each name. A name that is missing is empty."""
    found: dict[str, list[int]] = {}
    for row, cell in enumerate(cells.tolist() if isinstance(cells, np.ndarray) else cells):
        name = f"{cell:.15g}".replace("nan", "") if isinstance(cell, float) else str(cell)
        found.setdefault(unicodedata.normalize("NFC", name.strip()), []).append(row)
    return found


def take_turns(cells: Cells) -> bool:
    """Whether a few names alternate quickly, as devices that share a log do and states do not."""
    rows = groups(cells).values()
    spells = sum(1 + int(np.sum(np.diff(own) > 1)) for own in rows)
    return len(rows) > 1 and spells >= max(3 * len(rows), len(cells) / 10)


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


def refuse_mixture(
    columns: list[Column],
    channels: list[Column],
    values: NDArray[np.float64],
    times: NDArray[np.float64] | None,
) -> None:
    """Refuse rows of several sources that take turns under a column of no known name."""
    for column in _labels(columns):
        if column in channels and (times is None or np.mean(times[1:] > times[:-1]) > 0.75):
            continue
        if not take_turns(column.sample):
            continue
        rows = list(groups(column.sample).values())
        if (times is not None and _share_times(rows, times)) or (
            column not in channels and _lie_apart(rows, values)
        ):
            raise InputError(
                f"rows of several {column.name!r} take turns; to make each a stream pass "
                f"--stream-column {column.name!r}, or else --stream-column none"
            )


def _share_times(rows: list[list[int]], times: NDArray[np.float64]) -> bool:
    """Time runs on in each group but not in the table, and the groups are no chance values."""
    rising = np.concatenate([times[own[1:]] > times[own[:-1]] for own in rows])
    share = np.mean(times[1:] > times[:-1])
    large = np.median([len(own) for own in rows]) >= len(np.unique(times)) / 3
    return bool(share <= 0.75 and np.mean(rising) > 0.95 and large)


def _lie_apart(rows: list[list[int]], values: NDArray[np.float64]) -> bool:
    """Most channels move far less within a group than from one row to the next."""
    values = np.clip(values, -1e150, 1e150)
    within = np.concatenate([np.diff(values[own], axis=0) for own in rows])
    moves = [np.nansum(np.abs(steps), axis=0) for steps in (within, np.diff(values, axis=0))]
    return bool(np.mean(moves[0] < moves[1] / 2) >= 0.5)
