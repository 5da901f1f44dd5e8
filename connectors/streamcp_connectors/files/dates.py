"""Dates and times of day as people write them."""

import re
import reprlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamcp_connectors.files.numbers import is_missing, tidy
from streamcp_connectors.files.table import CellError, Cells
from streamcp_connectors.formats.times import since_epoch

_DAY = 86_400
_CLOCK = re.compile(
    r"""(?<![\d:+-])(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,:](?P<part>\d+))?
    \s*(?:(?P<half>[ap])\.?m\b\.?)?
    \s*(?:z\b|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMERIC_DATE = re.compile(
    r"(\d{4}|\d\d?)([-/.年]) ?(\d\d?)(?:\2|月) ?(\d{4}|\d\d?)[日.]?(?![\d.])"
)
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[T_ -]?(\d{6}(?:\.\d+)?Z?))?")


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day. Reading it may still fail."""
    text = tidy(cell)
    if len(text) > 64:
        return False
    if _COMPACT.fullmatch(text):
        return not text.replace(".", "").isdigit()
    clock, date = _split(text)
    date = re.sub(r" +[A-Z]{3,4}$", "", date)  # a zone's name
    if not date or _NUMERIC_DATE.fullmatch(date):
        return bool(clock or date)
    worded = re.fullmatch(r"[\w ,./-]+", date) and len(re.findall(r"\d+", date)) == 2
    return bool(worded and _MONTH_NAME.search(date))


def _split(text: str) -> tuple[re.Match[str] | None, str]:
    """The time of day, and the rest."""
    return _CLOCK.search(text), _CLOCK.sub(" ", text, count=1).strip(" ,T_")


def is_compact_date(cell: str) -> bool:
    """20260309 or 20260309103433."""
    return bool(_COMPACT.fullmatch(cell.strip()))


def has_date(cell: str) -> bool:
    return bool(_split(tidy(cell))[1])


def has_clock(cell: str) -> bool:
    return bool(_CLOCK.search(tidy(cell)))


def shown_order(cells: Sequence[str]) -> str | None:
    """The order of day, month and year, if the cells or a firm custom settle it."""
    dates = [found for cell in cells if (found := _NUMERIC_DATE.search(tidy(cell)))]
    if dates and all(len(found[4]) == 4 or found[2] == "." for found in dates):
        if any(int(found[3]) > 12 for found in dates):
            return "mdy"
        if any(int(found[1]) > 12 or found[2] == "." for found in dates):
            return "dmy"
    return None


class DateColumn:
    """Reads dates as seconds since the epoch, and bare times of day as seconds since midnight."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._dated: bool | None = None
        self._last_clock, self._midnights = 0.0, 0

    def __call__(self, cells: Cells) -> NDArray[np.float64]:
        if isinstance(cells, np.ndarray):
            # Nanoseconds since 1970 do not fit a float, so whole seconds are split off first.
            whole = cells.astype(f"{cells.dtype.kind}8[s]")
            return np.asarray(whole.astype(np.int64) + (cells - whole) / np.timedelta64(1, "s"))
        seconds = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                seconds[row] = self._read(tidy(cell))
            except (ValueError, OverflowError) as error:
                cause = str(error)[:100]
                raise CellError(
                    row, f"cannot read the time {reprlib.repr(cell)}: {cause}"
                ) from None
        return seconds

    def _read(self, text: str) -> float:
        if text[4:5] == "-" and self._dated:
            try:
                return since_epoch(datetime.fromisoformat(text))
            except ValueError:
                pass
        if is_missing(text):
            return np.nan
        if compact := _COMPACT.fullmatch(text):
            return since_epoch(datetime.fromisoformat("T".join(filter(None, compact.groups()))))
        clock, date = _split(text)
        if self._dated is None:
            self._dated = bool(date)
        if self._dated != bool(date):
            raise ValueError("some rows have a date and others have none")
        elapsed = _since_midnight(clock) if clock else timedelta()
        if date:
            return (_midnight(date, self._order) + elapsed).timestamp()
        if self._last_clock - elapsed.total_seconds() > _DAY / 2:
            self._midnights += 1
        self._last_clock = elapsed.total_seconds()
        return self._midnights * _DAY + self._last_clock


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["part"] and not clock["second"]:  # 34:33.5 is minutes and seconds
        hour, minute, second = 0, hour, minute
    elif minute > 59 or second > 60 or (clock["half"] and hour > 12):
        raise ValueError("there is no such time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    zone = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    elapsed = timedelta(hours=hour, minutes=minute, seconds=float(f"{second}.{clock['part'] or 0}"))
    return elapsed + zone if clock["sign"] == "-" else elapsed - zone


@lru_cache(maxsize=64)
def _midnight(date: str, order: str | None) -> datetime:
    if numeric := _NUMERIC_DATE.fullmatch(date):
        order = "ymd" if len(numeric[1]) == 4 else order
        if order is None:
            raise ValueError("the order of day and month is unclear; pass --date-order dmy or mdy")
        parts = dict(zip(order, map(int, numeric.group(1, 3, 4)), strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 1900 if parts["y"] > 69 else 2000)
        if not (1 <= parts["m"] <= 12 and parts["d"] <= 31):
            raise ValueError(f"it is not in the order {order}; see --date-order")
        return datetime(year, parts["m"], parts["d"], tzinfo=UTC)
    if _MONTH_NAME.search(date) and len(date) < 64:
        from dateutil.parser import parse

        # dateutil fills in what is left out, which two different defaults reveal.
        one, other = (
            parse(date, datetime(n + 2000, n, n), dayfirst=True, tzinfos=_refuse_zone)
            for n in (1, 3)
        )
        if one == other and not one.hour:
            return datetime(one.year, one.month, one.day, tzinfo=UTC)
    raise ValueError("expected a whole date, with any zone as an offset such as +01:00")


def _refuse_zone(name: str | None, _offset: int | None) -> None:
    if name:
        raise ValueError("give the zone as an offset such as +01:00")
