"""Which column is the time, and how it turns into seconds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake.names import is_time_if_dated, may_be_reading, named_unit, time_rank, words_of
from streamcp.intake.roles import (
    PLAUSIBLE_EPOCH,
    TICKS_A_SECOND,
    TimeKind,
    choose_time,
    counts_rows,
    epoch_unit,
    is_epoch,
    ticks,
    wanders,
)
from streamcp_connectors.files import dates
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.date_orders import shown_order
from streamcp_connectors.files.date_parts import calendar_parts, fraction_of, read_parts
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import Cells
from streamcp_connectors.files.zones import Zone, other_zone, zone_for
from streamcp_connectors.formats.settings import NO_FIELD
from streamcp_connectors.formats.times import has_zone

_EXCEL_EPOCH, _EXCEL_2103, _DAY = 25_569, 74_000, 86_400


class Clock(NamedTuple):
    columns: list[Column]
    meaning: str
    read: Callable[[list[Cells]], NDArray[np.float64]]
    """From all the columns of a chunk to its times."""
    doubtful: bool = False
    """Whether the numbers were taken as seconds though they look just like milliseconds."""
    reads_text: bool = False


def find_clock(
    columns: list[Column], settings: FileSettings, preamble: Sequence[str]
) -> Clock | None:
    """Dates without a zone of their own are in that of the flag, or else of the header."""
    clock = _clock_as_written(columns, settings)
    if clock is None or clock.meaning not in ("dates", "spreadsheet days"):
        return clock
    if isinstance(clock.columns[0].sample, np.ndarray) and clock.columns[0].kind == "dates":
        if settings.time_zone:
            raise InputError("--time-zone is for dates written as text, and this file's are typed")
        return clock
    if has_zone(clock.columns[-1].example):
        return clock
    zone = zone_for([column.name for column in clock.columns], preamble, settings.time_zone)
    if zone is None:
        other = settings.time_zone is None and other_zone(clock.columns, columns, preamble)
        doubt = f" taken as UTC in spite of {other}, see --time-zone" if other else ""
        return clock._replace(meaning=clock.meaning + doubt)
    to_utc, read = Zone(zone), clock.read
    return clock._replace(
        meaning=f"{clock.meaning} in {zone}", read=lambda cells: to_utc(read(cells))
    )


def _clock_as_written(columns: list[Column], settings: FileSettings) -> Clock | None:
    if settings.time_column == NO_FIELD:
        return None
    if settings.time_column is not None:
        column = find(columns, settings.time_column, "--time-column")
    else:
        free = [one for one in columns if one.kind != "empty" and one.name not in settings.channels]
        guess, parts = _named_or_dated(free), calendar_parts(free)
        if parts and (guess is None or guess in parts):
            return Clock(parts, "dates", lambda cells: read_parts(parts, cells))
        if (guess := guess or _ticking(free)) is None:
            return None
        column = guess
    if _holds_dates(column, settings):
        return _date_clock(column, columns, settings)
    if column.kind == "text":
        raise InputError(
            f"cannot read the time {column.example[:80]!r} in {column.name!r}; "
            "name another column with --time-column, or pass --time-column none"
        )
    if settings.time_unit == "auto" and (fraction := fraction_of(column, columns)):
        return Clock([column, *fraction], "s", lambda cells: read_parts([column, *fraction], cells))
    return _number_clock(
        column, _unit(column) if settings.time_unit == "auto" else settings.time_unit
    )


def has_time_name(column: Column) -> bool:
    """A column named t that goes up and down is a temperature."""
    if time_rank(column.name) is None:
        return False
    return not (may_be_reading(column.name) and wanders(column.numbers) and not _is_epoch(column))


def _named_or_dated(columns: list[Column]) -> Column | None:
    found = {one.name: one for one in columns if has_time_name(one) or one.kind == "dates"}
    is_local = any(_time_kind(one) == "local" for one in found.values())
    for one in columns:
        if (
            (is_local or is_time_if_dated(one.name))
            and is_epoch(one.middle())
            and ticks(one.numbers)
        ):
            found[one.name] = one
    constant = [name for name, one in found.items() if one.sample[0] == one.sample[-1]]
    best = choose_time({name: _time_kind(one) for name, one in found.items()}, constant)
    return None if best is None else found[best]


def _time_kind(column: Column) -> TimeKind:
    if column.kind != "dates":
        return (
            "text"
            if column.kind == "text"
            else "instant"
            if is_epoch(column.middle())
            else "number"
        )
    if isinstance(column.sample, np.ndarray):
        return "number" if column.sample.dtype.kind == "m" else "instant"
    is_zoned = has_zone(column.example) or has_zone(column.name.strip("()[] "))
    return "instant" if is_zoned and dates.has_date(column.example) else "local"


def _ticking(columns: list[Column]) -> Column | None:
    """A column that climbs as a clock does, and whose name, size or place says that it is one."""
    readings = [one for one in columns if one.kind == "numbers"]
    hinted = [one for one in readings if {"time", "date", "clock"} & set(words_of(one.name))]
    readings = [one for one in readings if not counts_rows(one.numbers)]
    first = [one for one in readings[:1] if not one.is_whole() or _may_count_time(one)]
    candidates = [*hinted, *filter(_is_epoch, readings), *first]
    ticking = (one for one in candidates if ticks(one.numbers))
    return next(ticking, None) if len({*hinted, *readings}) > 1 else None


def _may_count_time(column: Column) -> bool:
    """Whole numbers under another name, or in a pandas index, are steps or row numbers."""
    return bool(named_unit(column.name)) or column.name == str(column.place)


def _is_epoch(column: Column) -> bool:
    return abs(column.middle()) > PLAUSIBLE_EPOCH[0]


def _holds_dates(column: Column, settings: FileSettings) -> bool:
    if column.kind != "numbers" or settings.time_unit != "auto":
        return column.kind == "dates"
    compact = dates.is_compact_date(column.example)
    return compact and (len(column.example) >= 14 or "date" in column.name.lower())


def _unit(column: Column) -> str | None:
    """None where nothing tells."""
    if unit := named_unit(column.name):
        return unit
    middle, steps = column.middle(), column.steps()
    if is_epoch(middle):
        return epoch_unit(middle)
    if abs(middle) > PLAUSIBLE_EPOCH[1]:
        raise InputError(
            f"the time {column.example[:80]} in {column.name!r} is no date of our day in any unit; "
            "pass --time-unit s, ms, us or ns"
        )
    if _EXCEL_EPOCH < middle < _EXCEL_2103:
        if "date" in column.name.lower():
            return "excel"
        if len(moves := np.abs(steps[steps != 0])) and _is_part_of_day(float(np.median(moves))):
            raise InputError(
                f"the time {column.example[:80]} in {column.name!r} may be a spreadsheet's date; "
                "pass --time-unit excel or --time-unit s"
            )
    return None


def _is_part_of_day(step: float) -> bool:
    """Up to a minute, or else 5, 10, 15, 30 or 60 minutes."""
    return step < 9e-4 or any(abs(step * 1440 / n - 1) < 1e-3 for n in (5, 10, 15, 30, 60))


def _number_clock(column: Column, unit: str | None) -> Clock:
    def read(cells: list[Cells]) -> NDArray[np.float64]:
        numbers = column.read(cells[column.place])
        numbers[np.abs(numbers) > 1e300] = np.nan
        if unit == "excel":  # a day's fraction holds no more than milliseconds
            return np.round((np.clip(numbers, -1e9, 1e9) - _EXCEL_EPOCH) * _DAY, 3)
        return numbers / TICKS_A_SECOND[unit or "s"]

    doubtful = unit is None and column.is_whole() and bool(np.any(column.steps() > 1))
    return Clock([column], "spreadsheet days" if unit == "excel" else unit or "s", read, doubtful)


def _date_clock(column: Column, columns: list[Column], settings: FileSettings) -> Clock:
    parts = [column]
    if not isinstance(column.sample, np.ndarray):
        others = [one for one in columns if one.kind == "dates" and one is not column]
        others = [one for one in others if not isinstance(one.sample, np.ndarray)]
        if dates.may_be_clock(column.example):
            parts = [*[one for one in others if not dates.has_clock(one.example)][:1], column]
        elif not dates.has_clock(column.example):
            parts += [one for one in others if dates.may_be_clock(one.example)][:1]

    def joined(cells: list[Cells]) -> Cells:
        if len(parts) == 1 and (column.kind == "dates" or not isinstance(cells[0], np.ndarray)):
            return cells[0]
        return [" ".join(map(str, row)).strip() for row in zip(*cells, strict=True)]

    sample = joined([part.sample for part in parts])
    shown = None if isinstance(sample, np.ndarray) else shown_order(sample)
    read = dates.DateColumn(settings.date_order or shown)
    meaning = "dates" if dates.has_date(parts[0].example) else "h:min:s"
    return Clock(
        parts,
        meaning,
        lambda cells: read(joined([cells[one.place] for one in parts])),
        reads_text=True,
    )
