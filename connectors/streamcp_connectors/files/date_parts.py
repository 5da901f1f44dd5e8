"""Times that are spread over several columns of numbers."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from streamcp.intake.names import named_unit, plain, words_of
from streamcp.intake.roles import TICKS_A_SECOND
from streamcp_connectors.files.columns import Column
from streamcp_connectors.files.table import CellError, Cells

_DATE = ("year", "month", "day")
_SHORT = ["yy", "mm", "dd", "hh", "mm", "ss"]
_OTHERS = ("hour", "minute", "second", "week", "weekday", "dayofweek", "dayofyear")


def spelt_out(names: list[str] | None) -> list[str] | None:
    """Weather stations head their first columns YY MM DD hh mm, which mean little one by one."""
    short = [name.strip().lower().replace("yyyy", "yy") for name in (names or ())[:6]]
    count = max(n for n in range(7) if short[:n] == _SHORT[:n])
    return [*(*_DATE, *_OTHERS)[:count], *names[count:]] if names and count >= 3 else names


def is_date_part(column: Column) -> bool:
    return plain(column.name) in (*_DATE, *_OTHERS) and column.is_whole()


def calendar_parts(columns: list[Column]) -> list[Column]:
    """Year, month and day, then whichever of hour, minute and second follow; or nothing."""
    numbers = {plain(one.name): one for one in columns if one.kind == "numbers"}
    if not numbers.keys() >= set(_DATE):
        return []
    parts = [numbers[name] for name in _DATE]
    for unit, most in (("h", 24), ("min", 59), ("s", 61)):
        found = _in_unit(columns, (unit,))
        if not found or np.any(found[0].numbers > most) or not (unit == "s" or found[0].is_whole()):
            break  # a humidity h, or the day's min
        parts += found
    return parts + (fraction_of(parts[-1], columns) if len(parts) == 6 else [])


def fraction_of(seconds: Column, columns: list[Column]) -> list[Column]:
    """The column that holds the fraction beside whole seconds, as ROS's `sec` and `nanosec`."""
    if named_unit(seconds.name) != "s" or not seconds.is_whole():
        return []
    found = _in_unit(columns[columns.index(seconds) + 1 :][:1], ("ms", "us", "ns"))
    return [one for one in found if one.is_whole() and 0 <= one.middle() < _ticks(one)]


def _in_unit(columns: list[Column], units: tuple[str, ...]) -> list[Column]:
    bare = [one for one in columns if plain(one.name) in words_of(one.name)]
    return [one for one in bare if one.kind == "numbers" and named_unit(one.name) in units][:1]


def _ticks(column: Column) -> float:
    return TICKS_A_SECOND[named_unit(column.name) or "s"]


def read_parts(parts: list[Column], cells: list[Cells]) -> NDArray[np.float64]:
    numbers = [np.clip(one.read(cells[one.place]), -1e18, 1e18) for one in parts]
    seconds = np.zeros(len(numbers[0]))
    if plain(parts[0].name) == "year":
        for row, date in enumerate(np.column_stack(numbers[:3]).tolist()):
            seconds[row] = np.nan if np.isnan(date).any() else _midnight(row, *map(int, date))
        parts, numbers = parts[3:], numbers[3:]
    for part, amount in zip(parts, numbers, strict=True):
        seconds += amount / _ticks(part)
    return seconds


def _midnight(row: int, year: int, month: int, day: int) -> float:
    try:
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        raise CellError(row, f"there is no date {year}-{month}-{day}") from None
