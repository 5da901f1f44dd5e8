"""JSON objects whose fields are the channels, beside a time and a device."""

import reprlib
from functools import lru_cache
from typing import Any, NamedTuple

from streamcp.errors import InputError
from streamcp.intake import names
from streamcp.intake.names import TimeUnit
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.readings import Reading, check_size, flatten, gather, numbers_among
from streamcp_connectors.formats.settings import NO_FIELD, FormatSettings
from streamcp_connectors.formats.times import to_seconds


class Roles(NamedTuple):
    time: str | None
    unit: TimeUnit
    stream: str | None
    not_channels: frozenset[str]


@lru_cache(maxsize=32)
def roles_of(fields: tuple[str, ...], settings: FormatSettings) -> Roles:
    """Which field is the time and which the stream: as set, or else by their names."""
    for field in fields:
        # Successive samples would pass for the channels of one.
        path = field.split(".")[-3:]
        if "1" in path[1:] and any(names.time_rank(part) is not None for part in path[-2:]):
            raise InputError(f"{field[:80]} is a time in a list; send an object for each time")
    ranks = {field: rank for field in fields if (rank := names.time_rank(field)) is not None}
    clocks = sorted(ranks, key=lambda field: (field.count("."), ranks[field], field))
    if temperature := _temperature_among(fields):
        if clocks == [temperature] and settings.time_field is None:
            raise InputError(
                f"{temperature} may be the time or a temperature; "
                f"pass --time-field {temperature} or --time-field none"
            )
        clocks.remove(temperature)
    clocks = [field for field in clocks if field not in settings.channels]
    time = _field(settings.time_field, clocks[0] if clocks else None, fields, "--time-field")
    guess = names.stream_name_among(field for field in fields if field not in settings.channels)
    stream = _field(settings.stream_field, guess, fields, "--stream-field")
    unit = settings.message_time_unit
    if unit == "auto" and time:
        unit = names.named_unit(time) or unit
    left_out = {*clocks, *filter(names.is_bookkeeping, fields), guess}
    left_out = left_out.difference(settings.channels) | {time, stream}
    return Roles(time, unit, stream, frozenset(filter(None, left_out)))


def _temperature_among(fields: tuple[str, ...]) -> str | None:
    """The field t, where a humidity has no other temperature beside it."""
    plain = {names.plain(field): field for field in fields}
    humid = not plain.keys().isdisjoint(("h", "rh", "hum", "humidity"))
    if humid and "t" in plain and not any(name.startswith("temp") for name in plain):
        return None if names.time_rank(plain["t"]) is None else plain["t"]
    return None


def _field(given: str | None, guess: str | None, fields: tuple[str, ...], flag: str) -> str | None:
    if given is None:
        return guess
    if given not in fields and given != NO_FIELD:
        raise InputError(f"{flag} {given} is not among the fields {reprlib.repr(fields)}")
    return None if given == NO_FIELD else given


def stream_name(value: object, field: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise InputError(f"{field} should name the stream, but is {reprlib.repr(value)}")
    return str(value)


def read_flat(document: Any, settings: FormatSettings) -> list[Batch]:
    """Read one object, or an array of them."""
    objects = document if isinstance(document, list) else [document]
    return gather(_reading(sample, settings) for one in objects for sample in samples_in(one))


def samples_in(document: Any) -> list[Any]:
    """An object is one sample, unless it holds a list of times, or of objects with times."""
    for key, inner in document.items() if isinstance(document, dict) else ():
        if not isinstance(inner, list):
            continue
        if inner and names.time_rank(key) is not None:
            return _rows_of_columns(document, len(inner))
        if _is_timed_list(inner):
            device = names.stream_name_among(document)
            around = {
                name: value
                for name, value in document.items()
                if name == device or (isinstance(value, str) and names.time_rank(name) is None)
            }
            check_size(len(around) * len(inner))
            return [around | one for one in inner]
    return [document]


def _rows_of_columns(document: dict[str, Any], count: int) -> list[Any]:
    check_size(len(document) * count)
    columns = {name: value for name, value in document.items() if isinstance(value, list)}
    for name, column in columns.items():
        if len(column) != count:
            raise InputError(f"there are {count} times for {len(column)} values of {name[:80]}")
    return [document | {name: one[row] for name, one in columns.items()} for row in range(count)]


def _is_timed_list(value: list[Any]) -> bool:
    if not value or not all(isinstance(x, dict) for x in value):
        return False
    return any(names.time_rank(name) is not None for name in value[0])


def _reading(document: Any, settings: FormatSettings) -> Reading:
    if not isinstance(document, dict):
        raise InputError(f"expected a JSON object, found {reprlib.repr(document)}")
    fields = flatten(document)
    roles = roles_of(tuple(fields), settings)
    untold = settings.format == "auto" and not (
        settings.channels or settings.time_field or settings.stream_field
    )
    if untold and not (roles.time or roles.stream):
        raise InputError(
            f'the message has no "values", time or device among {reprlib.repr(tuple(fields))}; '
            "if these are channels, pass --format flat"
        )
    candidates = {name: x for name, x in fields.items() if name not in roles.not_channels}
    if not (values := numbers_among(candidates, settings)):
        raise InputError(f'the message has no "values" or numbers in {reprlib.repr(fields)}')
    time = fields[roles.time] if roles.time else None
    return Reading(
        stream_name(fields[roles.stream], roles.stream) if roles.stream else None,
        None if time is None else to_seconds(time, roles.unit),
        values,
    )
