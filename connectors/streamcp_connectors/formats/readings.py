"""From named readings, in which any channel may be absent, to rectangular batches."""

import math
import reprlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.settings import ChannelSettings

LONGEST_NAME = 1024
# A small message of readings that share no names would otherwise fill a huge table.
_MOST_VALUES = 2_000_000


class Reading(NamedTuple):
    stream: str | None
    time: float | None
    values: dict[str, float]


def flatten(document: dict[str, Any] | list[Any], prefix: str = "") -> dict[str, Any]:
    """
    >>> flatten({"acc": {"x": 1}, "gps": [47.3, 8.5]})
    {'acc.x': 1, 'gps.0': 47.3, 'gps.1': 8.5}
    """
    if len(prefix) > LONGEST_NAME:
        raise InputError(f"a field's name is longer than {LONGEST_NAME} characters")
    flat, count = {}, 0
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        if isinstance(value, dict | list):
            inner = flatten(value, f"{prefix}{key}.")
            flat.update(inner)
            count += len(inner)
        else:
            flat[f"{prefix}{key}"] = value
            count += 1
    if count != len(flat):
        raise InputError("a nested field and a field with a dot in it have the same name")
    return flat


def numbers_among(fields: dict[str, Any], settings: ChannelSettings) -> dict[str, float]:
    """Numbers, also in quotes, and nulls. True and false count only where asked for by name."""
    numbers = {}
    for name, value in fields.items():
        if value is None:
            numbers[name] = math.nan
        elif not isinstance(value, dict | list | bool) or (
            isinstance(value, bool) and name in settings.channels
        ):
            try:
                numbers[name] = float(value)
            except (ValueError, OverflowError):
                if name in settings.channels and value != "":
                    raise InputError(f"{name} is {reprlib.repr(value)}, not a number") from None
    return numbers


def check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise InputError(f"the message spreads into more than {_MOST_VALUES:,} values")


def gather(readings: Iterable[Reading], join: bool = False) -> list[Batch]:
    """One batch a stream. With `join`, different channels read at one time share a row."""
    streams: dict[str | None, list[Reading]] = {}
    latest: dict[tuple[str | None, float | None], dict[str, float]] = {}
    for reading in readings:
        row = latest.get(reading[:2]) if join else None
        if row is not None and row.keys().isdisjoint(reading.values.keys()):
            row.update(reading.values)
        elif reading.values:
            streams.setdefault(reading.stream, []).append(reading)
            latest[reading[:2]] = reading.values
    batches, size = [], 0
    for stream, rows in streams.items():
        channels = tuple(dict.fromkeys(name for row in rows for name in row.values))
        check_size(size := size + len(rows) * len(channels))
        times = [row.time for row in rows if row.time is not None]
        if 0 < len(times) < len(rows):
            raise InputError("some samples of the message have a time and others have none")
        values = [[row.values.get(name, math.nan) for name in channels] for row in rows]
        batches.append(Batch(values, times or None, channels, stream, sparse=True))
    return batches
