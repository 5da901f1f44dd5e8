"""Avro records, through fastavro."""

import io
import json
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import fastavro

from streamcp.errors import InputError
from streamcp_connectors.formats.times import Moment


def avro_reader(text: str, imports: dict[str, str]) -> Callable[[bytes], Any]:
    """`imports` are the schemas that `text` refers to, each after those that it needs."""
    named: dict[str, Any] = {}
    try:
        for one in imports.values():
            fastavro.parse_schema(json.loads(one), named)
        schema = fastavro.parse_schema(json.loads(text), named)
    except Exception as error:  # fastavro's have no common root.
        raise InputError(f"its Avro schema cannot be used: {str(error)[:200]}") from None

    def read(body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            record = _as_json(fastavro.schemaless_reader(stream, schema, None))
        except Exception as error:
            cause = f"{type(error).__name__} {str(error)[:200]}".strip()
            raise InputError(f"the record does not fit its Avro schema: {cause}") from None
        if stream.tell() < len(body):
            raise InputError("the record is longer than its Avro schema allows")
        return record

    return read


def _as_json(value: Any) -> Any:
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, dict):
        return {key: _as_json(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, datetime):
        return Moment(value.isoformat())
    if isinstance(value, Decimal):
        return float(value)
    # Bytes, a UUID or a time of day must not pass for a number.
    return value.isoformat() if isinstance(value, date) else str(value)
