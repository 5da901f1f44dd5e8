"""A message's time, in whatever spelling, as seconds."""

import math
import reprlib
from datetime import UTC, datetime

from streamcp.errors import InputError
from streamcp.intake.names import TimeUnit

TICKS_A_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
LARGEST_IN_SECONDS = 1e11  # the year 5138 in seconds, and 1973 in milliseconds


def epoch_unit(time: float) -> TimeUnit:
    """The one unit in which a time since the epoch falls between 1973 and 5138."""
    size = abs(time) / LARGEST_IN_SECONDS
    return "s" if size < 1 else "ms" if size < 1e3 else "us" if size < 1e6 else "ns"


def since_epoch(moment: datetime) -> float:
    """A date without a zone is taken as UTC, so that no machine's zone changes an event."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def to_seconds(time: object, unit: TimeUnit = "auto") -> float:
    """Read a number, a number in quotes or an ISO 8601 date.

    >>> to_seconds("2026-12-21T07:00:24Z") == to_seconds(1797836424000) == 1797836424
    True
    """
    try:
        if isinstance(time, str) and _is_date(time):
            return since_epoch(datetime.fromisoformat(time.strip().upper()))
        if isinstance(time, str | int | float) and not isinstance(time, bool):
            number = float(time)
            seconds = number / TICKS_A_SECOND[epoch_unit(number) if unit == "auto" else unit]
            if math.isfinite(seconds):
                return seconds
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the time {reprlib.repr(time)} is neither a finite number nor ISO 8601")


def _is_date(text: str) -> bool:
    return "T" in text or text.strip()[4:5] == "-"
