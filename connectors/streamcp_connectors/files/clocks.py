"""Which column is the time, and how it turns into seconds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp_connectors.files import dates
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import Cells
from streamcp_connectors.formats.names import named_unit, time_rank, words_of
from streamcp_connectors.formats.settings import NO_FIELD
from streamcp_connectors.formats.times import TICKS_A_SECOND, epoch_unit

_PLAUSIBLE_EPOCH = (8e8, 4.2e9)  # 1995 to 2103
_EXCEL_EPOCH, _EXCEL_2103, _DAY = 25_569, 74_000, 86_400
_FEWEST_ROWS = 8


class Clock(NamedTuple):
    columns: list[Column]
    meaning: str
    read: Callable[[list[Cells]], NDArray[np.float64]]
    """From all the columns of a chunk to its times."""


def find_clock(columns: list[Column], settings: FileSettings) -> Clock | None:
    if settings.time_column == NO_FIELD:
        return None
    if settings.time_column is not None:
        column = find(columns, settings.time_column, "--time-column")
    elif (guess := _likeliest(columns, settings)) is None:
        return None
    else:
        column = guess
    if _holds_dates(column, settings):
        return _date_clock(column, columns, settings)
    if column.kind == "text":
        raise InputError(
            f"cannot read the time {column.example!r} in {column.name!r}; "
            "name another column with --time-column, or pass --time-column none"
        )
    unit = _unit(column) if settings.time_unit == "auto" else settings.time_unit

    def read(cells: list[Cells]) -> NDArray[np.float64]:
        numbers = column.read(cells[column.place])
        numbers[np.isinf(numbers)] = np.nan
        if unit == "excel":  # a day's fraction holds no more than milliseconds
            return np.round((np.clip(numbers, -1e9, 1e9) - _EXCEL_EPOCH) * _DAY, 3)
        return numbers / TICKS_A_SECOND[unit]

    return Clock([column], "spreadsheet days" if unit == "excel" else unit, read)


def _likeliest(columns: list[Column], settings: FileSettings) -> Column | None:
    """A column with a time's name; else one of dates; else a first one that climbs steadily."""
    free = [one for one in columns if one.kind != "empty" and one.name not in settings.channels]
    ranks = {one.place: rank for one in free if (rank := time_rank(one.name)) is not None}
    named = [one for one in free if one.place in ranks and not is_temperature(one)]
    dated = [one for one in free if one.kind == "dates"]
    if usable := [one for one in named if one.kind != "text"] or dated or named:
        return min(usable, key=lambda one: ranks.get(one.place, 0))
    readings = [one for one in free if one.kind == "numbers" and not one.counts_rows()]
    hinted = [one for one in readings if {"time", "date", "clock"} & set(words_of(one.name))]
    candidates = [*hinted, *readings[:1]] if len(readings) > 1 else []
    return next(filter(_ticks, candidates), None)


def is_temperature(column: Column) -> bool:
    """A column named t that wanders up and down is no clock."""
    if words_of(column.name) != ["t"] or column.kind != "numbers":
        return False
    steps = column.steps()
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    return bool(min(falls, rises) > max(0.3 * (falls + rises), 2)) and not _is_epoch(column)


def _is_epoch(column: Column) -> bool:
    return abs(column.middle()) > _PLAUSIBLE_EPOCH[0]


def _ticks(column: Column) -> bool:
    """Whether the numbers climb as a clock does: evenly, or in whole seconds since the epoch."""
    steps = column.steps()
    if len(steps) < _FEWEST_ROWS:
        return False
    if _is_epoch(column):
        return bool(np.count_nonzero(steps > 0) > 3 + 20 * np.count_nonzero(steps < 0))
    usual = np.median(steps)
    return bool(np.mean(steps > 0) > 0.95 and np.mean(np.abs(steps - usual) < usual / 2) > 0.7)


def _holds_dates(column: Column, settings: FileSettings) -> bool:
    if column.kind != "numbers" or settings.time_unit != "auto":
        return column.kind == "dates"
    compact = dates.is_compact_date(column.example)
    return compact and (len(column.example) >= 14 or "date" in column.name.lower())


def _unit(column: Column) -> str:
    if unit := named_unit(column.name):
        return unit
    middle, steps = column.middle(), column.steps()
    unit = epoch_unit(middle)
    if _PLAUSIBLE_EPOCH[0] < middle / TICKS_A_SECOND[unit] < _PLAUSIBLE_EPOCH[1]:
        return unit
    if abs(middle) > _PLAUSIBLE_EPOCH[1]:
        raise InputError(
            f"the time {column.example} in {column.name!r} is no date of our day in any unit; "
            "pass --time-unit s, ms, us or ns"
        )
    if _EXCEL_EPOCH < middle < _EXCEL_2103:
        if "date" in column.name.lower():
            return "excel"
        if len(steps) and np.median(np.abs(steps)) < 1e-3:
            raise InputError(
                f"the time {column.example} in {column.name!r} may be a spreadsheet's date; "
                "pass --time-unit excel or --time-unit s"
            )
    return "s"


def _date_clock(column: Column, columns: list[Column], settings: FileSettings) -> Clock:
    parts = [column]
    if not isinstance(column.sample, np.ndarray):
        others = [one for one in columns if one.kind == "dates" and one is not column]
        others = [one for one in others if not isinstance(one.sample, np.ndarray)]
        if not dates.has_date(column.example):
            parts = [*[one for one in others if not dates.has_clock(one.example)][:1], column]
        elif not dates.has_clock(column.example):
            parts += [one for one in others if not dates.has_date(one.example)][:1]

    def joined(cells: list[Cells]) -> Cells:
        if len(parts) == 1 and (column.kind == "dates" or not isinstance(cells[0], np.ndarray)):
            return cells[0]
        return [" ".join(map(str, row)).strip() for row in zip(*cells, strict=True)]

    sample = joined([part.sample for part in parts])
    shown = None if isinstance(sample, np.ndarray) else dates.shown_order(sample)
    read = dates.DateColumn(settings.date_order or shown)
    meaning = "dates" if dates.has_date(parts[0].example) else "time of day"
    return Clock(parts, meaning, lambda cells: read(joined([cells[one.place] for one in parts])))
