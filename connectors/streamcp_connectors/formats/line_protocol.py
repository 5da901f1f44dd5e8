"""InfluxDB's line protocol, which Telegraf writes to Kafka by default."""

import re
import reprlib
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.settings import FormatSettings
from streamcp_connectors.formats.telegraf import Metric, read_metrics

_NAME = r"(?:[^\\,= \n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^", \r\n]++'
_LINE = re.compile(
    rf"((?:[^\\, \n]|\\.)++)((?:,{_NAME}={_NAME})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?\d++))?[ \r]*+(?:\n|\Z)",
    re.DOTALL,
)
_BETWEEN_LINES = re.compile(r"(?:\s++|#[^\n]*+)*+")
_TAG, _FIELD = re.compile(rf",({_NAME})=({_NAME})"), re.compile(rf"({_NAME})=({_VALUE})", re.DOTALL)
_ESCAPE = re.compile(r'\\([,= "\\])')
_NUMBER = re.compile(r"(-?\d++)[iu]|([+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?)", re.ASCII)
_TRUTH = {"t": True, "true": True, "f": False, "false": False}


def is_line_protocol(text: str) -> bool:
    """Whether the first line is a metric, with values that the protocol knows."""
    try:
        return text[:1] not in '{["' and bool(_metric(text, _next_line(text, 0)))
    except InputError:
        return False


def read_line_protocol(text: str, settings: FormatSettings) -> list[Batch]:
    metrics, place = [], _next_line(text, 0)
    while place < len(text):
        metric, end = _metric(text, place)
        metrics.append(metric)
        place = _next_line(text, end)
    return read_metrics(metrics, settings)


def _next_line(text: str, place: int) -> int:
    between = _BETWEEN_LINES.match(text, place)
    return between.end() if between else place


def _metric(text: str, place: int) -> tuple[Metric, int]:
    if not (line := _LINE.match(text, place)):
        start = text[place : place + 200].partition("\n")[0]
        raise InputError(f"not line protocol: {reprlib.repr(start)} is no name, fields and time")
    tags = {_plain(key): _plain(value) for key, value in _TAG.findall(line[2])}
    fields = {_plain(key): _value(key, value) for key, value in _FIELD.findall(line[3])}
    return Metric(name=_plain(line[1]), tags=tags, fields=fields, timestamp=line[4]), line.end()


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(key: str, text: str) -> Any:
    if number := _NUMBER.fullmatch(text):
        return float(number[1] or number[2])
    if text.startswith('"'):
        return _plain(text[1:-1])
    if text.lower() not in _TRUTH:
        raise InputError(f"not line protocol: the field {key[:80]!r} is {reprlib.repr(text)}")
    return _TRUTH[text.lower()]
