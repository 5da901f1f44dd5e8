"""A record in Confluent's wire format, as the JSON that it stands for."""

from collections.abc import Callable
from importlib.util import find_spec
from time import monotonic
from typing import Any

from streamcp.errors import InputError, SettingsError
from streamcp_connectors.batch import RegistryUnavailable
from streamcp_connectors.formats.documents import parse_json
from streamcp_connectors.formats.settings import FormatSettings
from streamcp_connectors.registry.client import Registry, Schema

_HEADER = 5  # a zero byte and the schema's id
_RETRY_SECONDS = 2
_REFUSAL_SECONDS = 10  # A flood of records with one unknown id must not flood the registry.
_MOST_SCHEMAS, _MOST_REFERENCES = 1000, 500

Reader = Callable[[bytes], Any]


class SchemaRecords:
    """Each record is read by the schema that it was written with, so schemas may evolve freely."""

    def __init__(self, settings: FormatSettings) -> None:
        if not all(map(find_spec, ("fastavro", "grpc_tools"))):
            raise SettingsError("--schema-registry-url needs: pip install 'streamcp[registry]'")
        self._registry = Registry(settings)
        self._readers: dict[int, Reader] = {}
        self._refusals: dict[int, tuple[float, str]] = {}
        self._outage = 0.0, ""

    def read(self, message: bytes) -> Any:
        number = int.from_bytes(message[1:_HEADER], signed=True)
        return (self._readers.get(number) or self._fetch(number))(message[_HEADER:])

    def _fetch(self, number: int) -> Reader:
        if number < 0:
            raise InputError("the record starts with a zero byte, but with no schema's id")
        until, cause = self._refusals.get(number, (0.0, ""))
        if monotonic() < until:
            raise InputError(cause)
        if monotonic() < self._outage[0]:
            raise RegistryUnavailable(self._outage[1])
        for cache in (self._readers, self._refusals):
            if len(cache) >= _MOST_SCHEMAS:
                del cache[next(iter(cache))]
        try:
            self._readers[number] = self._reader(self._registry.by_id(number))
        except RegistryUnavailable as error:
            self._outage = monotonic() + _RETRY_SECONDS, str(error)
            raise
        except InputError as error:
            self._refusals[number] = monotonic() + _REFUSAL_SECONDS, str(error)
            raise
        return self._readers[number]

    def _reader(self, schema: Schema) -> Reader:
        if schema.kind == "JSON":
            return parse_json
        imports: dict[str, str] = {}
        self._follow(schema, imports, set())
        if schema.kind == "PROTOBUF":
            from streamcp_connectors.registry.protobuf import protobuf_reader

            return protobuf_reader(schema.text, imports)
        from streamcp_connectors.registry.avro import avro_reader

        return avro_reader(schema.text, imports)

    def _follow(self, schema: Schema, imports: dict[str, str], begun: set[str]) -> None:
        """Add all that a schema refers to, each after what it refers to itself."""
        for reference in schema.references or ():
            if reference.name not in begun:
                begun.add(reference.name)
                if len(begun) > _MOST_REFERENCES:
                    raise InputError(f"the schema has more than {_MOST_REFERENCES} references")
                inner = self._registry.referred_to(reference)
                self._follow(inner, imports, begun)
                imports[reference.name] = inner.text
