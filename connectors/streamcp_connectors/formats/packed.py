"""The worker's hot path: one sample of our own JSON, straight to the bytes of its row."""

import struct
from collections.abc import Callable
from functools import lru_cache

import orjson

from streamcp.errors import InputError
from streamcp.intake.names import TimeUnit
from streamcp.intake.roles import LARGEST_IN_SECONDS
from streamcp_connectors.formats.times import to_seconds

_IN_TRUE, _IN_FALSE = b"rf"  # A letter is found ten times faster than a word.


@lru_cache(maxsize=256)
def row_packer(width: int) -> Callable[..., bytes]:
    """It takes a time and `width` values, and gives them as float64."""
    return struct.Struct(f"{1 + width}d").pack


def pack_sample(
    message: bytes, received: float, channels: tuple[str, ...] | None, width: int, unit: TimeUnit
) -> bytes | None:
    """The row of a complete sample of just these channels, with nothing but its time beside it.

    None leaves any other message, and any complaint, to `read_contract`.
    """
    try:
        sample = orjson.loads(message)
        values, time = sample.pop("values"), sample.pop("time", None)
        if type(values) is dict and tuple(values) == channels:
            values = values.values()
        elif type(values) is not list or channels:
            return None
        # Packing refuses all else that is no number.
        may_have_truths = _IN_TRUE in message or _IN_FALSE in message
        if sample or (may_have_truths and bool in map(type, values)):
            return None
        if not (unit == "auto" and type(time) is float and 0 <= time < LARGEST_IN_SECONDS):
            time = received if time is None else to_seconds(time, unit)
        return row_packer(width)(time, *values)
    except (ValueError, TypeError, KeyError, AttributeError, struct.error, InputError):
        return None
