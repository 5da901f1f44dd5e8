"""Telegraf's JSON output: one metric, or a batch under "metrics"."""

import reprlib
from typing import Any, NotRequired

from pydantic import ConfigDict, TypeAdapter, with_config
from typing_extensions import TypedDict

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.documents import validated
from streamcp_connectors.formats.flat import stream_name
from streamcp_connectors.formats.readings import LONGEST_NAME, Reading, gather, numbers_among
from streamcp_connectors.formats.settings import NO_FIELD, FormatSettings
from streamcp_connectors.formats.times import to_seconds


@with_config(ConfigDict(strict=True))
class _Metric(TypedDict):
    name: str
    fields: dict[str, Any]
    tags: NotRequired[dict[str, str]]
    timestamp: float | str


_METRICS = TypeAdapter(list[_Metric])


def read_telegraf(document: Any, settings: FormatSettings) -> list[Batch]:
    batched = isinstance(document, dict) and "metrics" in document
    document = document["metrics"] if batched else document
    metrics = validated(_METRICS, document if isinstance(document, list) else [document])
    readings = (_reading(metric, settings) for metric in metrics)
    batches = gather(readings, join=settings.stream_field is not None)
    if metrics and not batches:
        raise InputError("no field of the Telegraf message is a number")
    return batches


def _reading(metric: _Metric, settings: FormatSettings) -> Reading:
    """Each series is a stream, because only a series has the same fields every time."""
    name, tags, fields = metric["name"], metric.get("tags", {}), metric["fields"]
    if len(name) > LONGEST_NAME:
        raise InputError(f"a measurement's name is longer than {LONGEST_NAME} characters")
    stream: str | None = None
    if settings.stream_field is None:
        stream = ",".join([name, *(f"{key}={tags[key]}" for key in sorted(tags))])
    else:
        fields = {f"{name}.{field}": value for field, value in fields.items()}
        if (tag := settings.stream_field.removeprefix("tags.")) in tags:
            stream = stream_name(tags[tag], tag)
        elif tag != NO_FIELD:
            raise InputError(f"--stream-field {tag} is not among the tags {reprlib.repr([*tags])}")
    time = to_seconds(metric["timestamp"], settings.message_time_unit)
    return Reading(stream, time, numbers_among(fields, settings))
