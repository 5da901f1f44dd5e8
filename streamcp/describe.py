"""Change points in words, the same in terminals, pictures and pages."""

import math
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamcp.events import ChangePoint, ChannelChange

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = (("d", 86_400.0), ("h", 3600.0), ("min", 60.0))


def printable(text: str) -> str:
    r"""Spell out control characters, so that a user's text cannot steer the terminal.

    >>> print(printable("pump\x1b[2J"))
    pump\x1b[2J
    """
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def is_date(seconds: float) -> bool:
    """Whether a time counts from the epoch (1973 to 5138), or is on a recording's own clock."""
    return 1e8 <= seconds < 1e11


def moment(seconds: float | None) -> str:
    """
    >>> moment(1766300024.56), moment(24.56), moment(0.00125), moment(None)
    ('2025-12-21 06:53:44.56Z', '24.56 s', '0.00125 s', '-')
    """
    if seconds is None:
        return "-"
    if is_date(seconds):
        date = _EPOCH + timedelta(seconds=round(seconds, 2))
        return f"{date:%Y-%m-%d %H:%M:%S}.{date.microsecond // 10_000:02}Z"
    return f"{seconds:,.2f} s" if 1 <= abs(seconds) < 1e8 else f"{seconds:.4g} s"


def give_or_take(event: "ChangePoint") -> str:
    """How far the interval reaches on each side: in time where there is one, else in samples."""
    interval = event.interval
    if event.time is None or interval.low_time is None or interval.high_time is None:
        below, above = f"{event.index - interval.low:,}", f"{interval.high - event.index:,}"
        unit = "sample" if below == above == "1" else "samples"
    else:
        reach = (abs(event.time - interval.low_time), abs(interval.high_time - event.time))
        unit, length = next((pair for pair in _UNITS if max(reach) >= 2 * pair[1]), ("s", 1.0))
        below, above = (f"{float(f'{side / length:.2g}'):g}" for side in reach)
    return f"±{above} {unit}" if below == above else f"-{below}/+{above} {unit}"


def size(event: "ChangePoint") -> str:
    return f"{event.jump_size:.1f}" if event.jump_size < 1000 else f"{event.jump_size:.0e}"


def mode(event: "ChangePoint") -> str:
    """The mode that the change led to."""
    if event.mode is None:
        return "-"
    return f"{event.mode.after} new" if event.mode.is_new else str(event.mode.after)


def percent(confidence: float) -> str:
    return f"{100 * confidence:.6g}%"


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show two of their difference."""
    step = abs(second - first)
    digits = 3
    if 0 < step < math.inf:
        magnitude = math.floor(math.log10(max(abs(first), abs(second))))
        digits = max(digits, magnitude - math.floor(math.log10(step)) + 2)
        if magnitude < 9:  # Spares ordinary numbers an exponent.
            digits = max(digits, magnitude + 1)
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def movement(channel: "ChannelChange") -> str:
    name = f"#{channel.name}" if channel.name.isdecimal() else printable(channel.name)
    return f"{name} {' -> '.join(apart(channel.before, channel.after))}"
