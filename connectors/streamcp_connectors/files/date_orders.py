"""Which of a date's three numbers is the day, the month and the year."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from streamcp_connectors.files.dates import NUMERIC_DATE, has_clock, midnight
from streamcp_connectors.files.numbers import tidy

_DAYS_IN_A_WEEK, _DAYS_IN_A_SHORT_MONTH, _MONTHS = 7, 28, 12


def shown_order(cells: Sequence[str]) -> str | None:
    """The order, if the cells or a firm custom settle it.

    >>> evening = ["26.03.04 22:00", "26.03.04 23:00"]
    >>> shown_order(evening), shown_order([*evening, "26.03.05 00:00"])
    (None, 'ymd')
    """
    found = [match for cell in cells if (match := NUMERIC_DATE.search(tidy(cell)))]
    written = list(dict.fromkeys(match[0] for match in found))
    if not found or len(found[0][1]) == 4:
        return None
    # With dots, the month comes first only where nothing else can be meant.
    is_dotted, has_short_year = found[0][2] == ".", len(found[0][4]) <= 2
    orders = ["dmy", *["ymd"] * has_short_year, "mdy"]
    days = {order: _days(written, order) for order in orders}
    most = max(map(len, days.values()))
    possible = [order for order in orders if len(days[order]) == most]
    if is_dotted and possible != ["mdy"]:
        possible = [order for order in possible if order != "mdy"]
    if len(possible) == 1:
        return possible[0]
    # The first of each month looks like the first days of January, but has no times of day.
    if len(set(cells)) == len(written) <= _MONTHS or not (
        len(written) > _MONTHS or has_clock(cells[0])
    ):
        return None
    leaps = {one: max((abs(b - a) for a, b in pairwise(days[one])), default=0) for one in possible}
    best, second = sorted(possible, key=leaps.__getitem__)[:2]
    return (
        best if leaps[best] <= _DAYS_IN_A_WEEK and leaps[second] >= _DAYS_IN_A_SHORT_MONTH else None
    )


def _days(dates: list[str], order: str) -> list[int]:
    """Those that exist in this order. A damaged one is complained of when it is read."""
    days = []
    for date in dates:
        with suppress(ValueError):
            days.append(midnight(date, order).toordinal())
    return days
