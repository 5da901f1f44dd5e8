"""One decoder for all message formats: it recognises each by its shape, or is told."""

import reprlib
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.batch import Batch, Decoder
from streamcp_connectors.formats.binary import MAGIC, read_binary
from streamcp_connectors.formats.channels import select
from streamcp_connectors.formats.contract import read_common_sample, read_contract
from streamcp_connectors.formats.documents import parse_json
from streamcp_connectors.formats.flat import read_flat, roles_of, stream_name
from streamcp_connectors.formats.readings import flatten
from streamcp_connectors.formats.senml import read_senml
from streamcp_connectors.formats.sensor_logger import read_sensor_logger
from streamcp_connectors.formats.settings import NO_FIELD, FormatSettings
from streamcp_connectors.formats.telegraf import read_telegraf

_CONTRACT_KEYS = ("time", "values", "channels")
_SENML_KEYS = {"n", "u", "t", "ut", "v", "vs", "vb", "vd", "s"} | {"bu", "bv", "bs"}
_TELEGRAF_KEYS = {"name", "fields", "timestamp"}
_REGISTRY_HEADER = 5  # a zero byte and a schema's id


def make_decoder(settings: FormatSettings) -> Decoder:
    return _MessageDecoder(settings)


class _MessageDecoder:
    def __init__(self, settings: FormatSettings) -> None:
        self._settings, self._unit = settings, settings.message_time_unit
        self._selects = bool(settings.channels or settings.exclude)
        fields_as_usual = settings.time_field is None and settings.stream_field is None
        self._expects_contract = settings.format in ("auto", "json") and fields_as_usual

    def decode(self, message: bytes, received: float | None = None) -> list[Batch]:
        batches = None
        # A second bracket shows a batch, which would be parsed twice.
        if self._expects_contract and message[:1] == b"{" and message.count(b"[", 0, 256) < 2:
            batches = read_common_sample(message, self._unit)
        if batches is None:
            batches = self._read(message, received)
        return select(batches, self._settings) if self._selects else batches

    def _read(self, message: bytes, received: float | None) -> list[Batch]:
        told = self._settings.format
        if told == "binary" or (told == "auto" and message.startswith(MAGIC)):
            return _timed_as_told(read_binary(message), self._settings)
        if message.startswith(b"\0") and len(message) > _REGISTRY_HEADER:
            message = message[_REGISTRY_HEADER:]
            if not message.startswith((b"{", b"[")):
                raise InputError("this looks like Avro or Protobuf; convert it to JSON first")
        return read_document(parse_json(message), self._settings, received)


def read_document(document: Any, settings: FormatSettings, received: float | None) -> list[Batch]:
    """Read parsed JSON in the format that the settings name, or that its shape shows."""
    return _timed_as_told(_read_format(document, settings, received), settings)


def _timed_as_told(batches: list[Batch], settings: FormatSettings) -> list[Batch]:
    timeless = settings.time_field == NO_FIELD
    return [batch._replace(times=None) for batch in batches] if timeless else batches


def _read_format(document: Any, settings: FormatSettings, received: float | None) -> list[Batch]:
    match recognise(document) if settings.format == "auto" else settings.format:
        case "json":
            return _read_enveloped(document, settings)
        case "sensor-logger":
            return read_sensor_logger(document, settings)
        case "telegraf":
            return read_telegraf(document, settings)
        case "senml":
            return read_senml(document, settings, received)
        case _:
            return read_flat(document, settings)


def recognise(document: Any) -> str:
    """The name of the format that parsed JSON is in."""
    if isinstance(document, list) and document and isinstance(first := document[0], dict):
        if "values" in first:
            raise InputError('an array of messages; send a batch as rows under one "values"')
        named = isinstance(first.get("n"), str) and first.keys() <= _SENML_KEYS
        if named or first.keys() & {"bn", "bt", "bver"}:
            return "senml"
        return "telegraf" if first.keys() >= _TELEGRAF_KEYS else "flat"
    if not isinstance(document, dict):
        raise InputError(f'expected a JSON object with "values", found {reprlib.repr(document)}')
    if "values" in document:
        return "json"
    if isinstance(document.get("payload"), list) and document.keys() >= {"messageId", "sessionId"}:
        return "sensor-logger"
    if document.keys() >= _TELEGRAF_KEYS or (
        len(document) == 1 and isinstance(document.get("metrics"), list)
    ):
        return "telegraf"
    return "flat"


def _read_enveloped(document: Any, settings: FormatSettings) -> list[Batch]:
    """Our own JSON, perhaps with other fields around it, which may hold the time or the stream."""
    if not isinstance(document, dict):
        return read_contract(document, settings.message_time_unit)
    others = {key: value for key, value in document.items() if key not in _CONTRACT_KEYS}
    if not others and settings.time_field is None and settings.stream_field is None:
        return read_contract(document, settings.message_time_unit)
    fields = flatten(others) | {key: value for key, value in document.items() if key != "values"}
    if settings.stream_field is None:  # the record's key names the stream
        settings = settings.model_copy(update={"stream_field": NO_FIELD})
    if settings.time_field is None and "time" in fields:
        settings = settings.model_copy(update={"time_field": "time"})
    roles = roles_of(tuple(fields), settings)
    absent = [*(["time"] if roles.time is None else []), *({"channels"} - document.keys())]
    _refuse_misspelt(tuple(others), tuple(absent))
    timed = document | {"time": fields[roles.time] if roles.time else None}
    batches = read_contract(timed, roles.unit)
    if roles.stream is None:
        return batches
    stream = stream_name(fields[roles.stream], roles.stream)
    return [batch._replace(stream=stream) for batch in batches]


@lru_cache(maxsize=32)
def _refuse_misspelt(keys: tuple[str, ...], absent: tuple[str, ...]) -> None:
    for key in keys[:100]:
        if close := get_close_matches(key[:40].lower(), absent, n=1, cutoff=0.85):
            raise InputError(f"unknown field {key[:40]!r}; did you mean {close[0]!r}?")
