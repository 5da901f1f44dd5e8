"""The HTTP and MQTT push of the Sensor Logger app."""

import math
import reprlib
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.align import nearest
from streamcp_connectors.formats.channels import chosen
from streamcp_connectors.formats.documents import validated
from streamcp_connectors.formats.flat import stream_name
from streamcp_connectors.formats.readings import LONGEST_NAME, check_size, numbers_among
from streamcp_connectors.formats.settings import NO_FIELD, FormatSettings
from streamcp_connectors.formats.times import to_seconds

_AXES = ("x", "y", "z")


@with_config(ConfigDict(strict=True))
class _Entry(TypedDict):
    name: Annotated[str, Field(max_length=LONGEST_NAME)]
    time: float | str


class _Push(TypedDict):
    payload: list[_Entry]


_PUSH = TypeAdapter(_Push)
_Series = list[tuple[float, dict[str, float]]]


def read_sensor_logger(document: Any, settings: FormatSettings) -> list[Batch]:
    """One row for each reading of the first sensor, with the nearest reading of each other."""
    validated(_PUSH, document)
    payload = document["payload"]
    sensors = _sensors(payload, settings)
    if payload and not sensors:
        names = sorted({entry["name"] for entry in payload})
        raise InputError(
            f"the push holds no chosen sensor, only {reprlib.repr(names)}; choose with --channels"
        )
    if not sensors:
        return []
    owners = {name: sensor for sensor, rows in sensors.items() for _, row in rows for name in row}
    channels = [name for name in chosen(tuple(sorted(owners)), settings) if name in owners]
    clock = np.array([time for time, _ in sensors[owners[channels[0]]]])
    check_size(len(channels) * len(clock))
    rows_on_clock = {
        sensor: [rows[i][1] for i in nearest(np.array([time for time, _ in rows]), clock)]
        for sensor, rows in sensors.items()
    }
    values = [
        [rows_on_clock[owners[name]][tick].get(name, math.nan) for name in channels]
        for tick in range(len(clock))
    ]
    return [Batch(values, clock.tolist(), tuple(channels), _stream(document, settings), True)]


def _sensors(payload: list[dict[str, Any]], settings: FormatSettings) -> dict[str, _Series]:
    """Unless told otherwise, the three-axis sensors: only they are sure to be in every push."""
    sensors: dict[str, _Series] = {}
    for entry in payload:
        sensor, fields = entry["name"], entry.get("values", entry)
        if not isinstance(fields, dict):
            continue
        if not settings.channels:
            if sensor.endswith("uncalibrated") or not fields.keys() >= set(_AXES):
                continue
            fields = {axis: fields[axis] for axis in _AXES}
        named = {f"{sensor}.{field}": value for field, value in fields.items() if field != "time"}
        row = numbers_among(named, settings)
        if wanted := {name: row[name] for name in chosen(tuple(row), settings) if name in row}:
            time = to_seconds(entry["time"], settings.message_time_unit)
            sensors.setdefault(sensor, []).append((time, wanted))
    return {sensor: sorted(rows, key=lambda row: row[0]) for sensor, rows in sensors.items()}


def _stream(document: dict[str, Any], settings: FormatSettings) -> str | None:
    field = settings.stream_field or "deviceId"
    if field == NO_FIELD or (settings.stream_field is None and field not in document):
        return None
    return stream_name(document.get(field), field)
