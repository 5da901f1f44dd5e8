"""Dates whose zone stands in their heading, above it or in a flag."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp_connectors.files.columns import Column
from streamcp_connectors.files.settings import parse_zone

_STATED = re.compile(
    r"(?:(?i:utc|gmt) ?[+\u2212-] ?\d\d?(?::?\d\d)?|(?<![\w:-])[+-]\d\d:\d\d)(?!\d)"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
# Several of these stand for more than one zone, and none says when the clocks change.
_ABBREVIATED = re.compile(
    r"(?<![A-Za-z])(?:[CEW]ES?T|MES?Z|[ECMPAN][SD]T|A[ECW][SD]T|AK[SD]T|NZ[SD]T|[BHIJK]ST|HKT|SGT"
    r"|MSK|SAST|BRT)(?![A-Za-z])"
)
_UNIVERSAL = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]|[ _]?(?:offset|[+\u2212-] ?\d))", re.I)
_ABOUT_A_ZONE = re.compile(
    r"time[ _]?zone|zeitzone|(?<![a-z])tz(?![a-z])|(?:utc|gmt)[ _]?offset"
    r"|(?:standard|daylight|summer) time",
    re.I,
)
_LONGEST_LINE_JUDGED = 1000
_QUARTER_HOUR, _HALF_HOUR = 900, 1800
_LAST_DATE = 2.5e11  # Shortly before the year 10000, where Python's dates end.


def zone_for(headings: list[str], preamble: Sequence[str], told: str | None) -> tzinfo | None:
    """None for UTC."""
    text = " ".join(heading[:200] for heading in headings)
    above = _statement(preamble)
    if told is None and (stated := _STATED.search(text)):
        told = stated[0]
    elif told is None and (stated := _STATED.search(above)) and not _says_utc([text, *preamble]):
        told, text = stated[0], above[:200]
    elif told is None and (short := _ABBREVIATED.search(text)):
        raise InputError(
            f"the zone {short[0]} in {text!r} is ambiguous; pass --time-zone with an offset such "
            "as +01:00 or a name such as Europe/Berlin"
        )
    try:
        zone = UTC if told is None else parse_zone(told)
    except ValueError:
        raise InputError(f"the zone {told!r} in {text!r} is unknown; pass --time-zone") from None
    return None if zone == UTC else zone


def other_zone(clock: list[Column], columns: list[Column], preamble: Sequence[str]) -> str | None:
    """Where a file mentions a zone that may be its dates', though they are taken as UTC."""
    if any(_UNIVERSAL.search(column.name) for column in clock):
        return None
    for column in columns:
        if _ABOUT_A_ZONE.search(column.name[:200]):
            is_utc = _UNIVERSAL.search(column.example) or not column.example.strip("+-0:.Z")
            return None if is_utc else f"the column {column.name[:80]!r}"
    above = _statement(preamble)
    is_other = above and (_STATED.search(above) or not _UNIVERSAL.search(above))
    return "the zone above the data" if is_other else None


def _statement(preamble: Sequence[str]) -> str:
    """The line that mentions a zone, and the next, which may hold the values for its names."""
    lines = [line[:_LONGEST_LINE_JUDGED] for line in preamble]
    first = next((n for n, line in enumerate(lines) if _ABOUT_A_ZONE.search(line)), len(lines))
    return " ".join(lines[first : first + 2])


def _says_utc(lines: Sequence[str]) -> bool:
    return any(_UNIVERSAL.search(line[:_LONGEST_LINE_JUDGED]) for line in lines)


class Zone:
    """Moves times that were read as UTC to where they belong, in the order of the rows."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._last, self._step = zone, -np.inf, 0.0

    def __call__(self, local: NDArray[np.float64]) -> NDArray[np.float64]:
        if (offset := self._zone.utcoffset(None)) is not None:
            return local - offset.total_seconds()
        seconds = local.copy()
        for row in np.flatnonzero((local >= 0) & (local < _LAST_DATE)).tolist():
            first, second = _offsets(self._zone, int(local[row] // _QUARTER_HOUR))
            # When the clocks go back an hour comes twice, and the rows go back with them.
            step = local[row] - first - self._last
            is_hourly = step == 0 and self._step >= _HALF_HOUR
            is_again = first > second and (step < -_QUARTER_HOUR or is_hourly)
            seconds[row] = local[row] - (second if is_again else first)
            self._last, self._step = seconds[row], seconds[row] - self._last
        return seconds


@lru_cache(maxsize=16)
def _offsets(zone: tzinfo, quarter_hour: int) -> tuple[float, float]:
    """The offsets from UTC the first time that the clock shows this, and the second."""
    shown = datetime(1970, 1, 1) + timedelta(seconds=quarter_hour * _QUARTER_HOUR)
    first, second = (zone.utcoffset(shown.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()
