"""Messages whose readings lie under one field, beside a network's or a database's own numbers."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from streamcp.errors import InputError
from streamcp_connectors.formats.documents import parse_json
from streamcp_connectors.formats.readings import flatten
from streamcp_connectors.formats.settings import NO_FIELD


class _Layout(NamedTuple):
    signs: set[str]
    """The fields at its top, all of which are there."""
    paths: tuple[str, ...]
    """Where the readings may lie."""
    time: str | None = None
    """Its best time for readings without their own, where the usual rule would take another."""
    inner_sign: tuple[str, str] | None = None
    """A field within one of the signs, where those are common words."""


_LAYOUTS = [
    _Layout({"end_device_ids"}, ("uplink_message.decoded_payload",)),  # The Things Stack
    _Layout({"payload_raw", "dev_id"}, ("payload_fields",)),  # The Things Network 2
    _Layout({"devEUI", "txInfo"}, ("object", "objectJSON")),  # ChirpStack 3
    _Layout({"deviceInfo", "deduplicationId"}, ("object",)),  # ChirpStack 4
    _Layout({"object", "rxInfo"}, ("object",)),
    _Layout({"hotspots", "dev_eui"}, ("decoded.payload",)),  # Helium
    _Layout({"DevEUI_uplink"}, ("DevEUI_uplink.payload",)),  # ThingPark
    _Layout({"decoded", "rssi"}, ("decoded",)),  # Loriot and others
    _Layout({"body", "file", "when"}, ("body",), "when"),  # Blues Notehub
    _Layout({"coreid", "published_at"}, ("data",)),  # Particle
    _Layout({"topic", "headers", "path", "value"}, ("value",)),  # Eclipse Ditto
    _Layout({"after", "op_type"}, ("after",), "op_ts"),  # GoldenGate
    _Layout({"data", "metadata"}, ("data",), None, ("metadata", "record-type")),  # AWS DMS
    _Layout({"after", "op"}, ("after",), "source.ts_ms"),  # Debezium
    _Layout({"database", "table", "type", "data"}, ("data",)),  # Maxwell
    _Layout({"operationType", "ns"}, ("fullDocument",)),  # MongoDB's change streams
    _Layout({"dynamodb", "eventName"}, ("dynamodb.NewImage",)),  # DynamoDB's streams
    _Layout({"specversion"}, ("data",)),  # CloudEvents
    _Layout({"state", "metadata", "version"}, ("state.reported",)),  # AWS IoT shadows
    _Layout({"current", "previous", "timestamp"}, ("current.state.reported",)),
    _Layout({"telemetry", "enqueuedTime"}, ("telemetry",)),  # Azure IoT Central
    _Layout({"body", "systemProperties"}, ("body",)),  # Azure IoT Hub
    _Layout({"Body", "SystemProperties"}, ("Body",)),
    _Layout({"new_state", "old_state"}, ("new_state",)),  # Home Assistant's events
    _Layout({"payload", "topic", "qos"}, ("payload",)),  # MQTT bridges
]
_SIGNS = frozenset().union(*(layout.signs for layout in _LAYOUTS))
_CARRIERS = ("payload", "data", "result", "event")  # An envelope may itself lie under one of these.
_TOP_FIELDS = _SIGNS.union(_CARRIERS, ["metricset"])


class Opened(NamedTuple):
    readings: Any
    path: str
    """Where they lie; empty without an envelope."""
    around: dict[str, Any]
    """The envelope's own fields, flattened."""
    time: str | None = None


def unquoted(value: Any) -> Any:
    """The object or array that a text holds as JSON, or else the value as it is."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        with suppress(InputError):
            return parse_json(value.encode(errors="replace"))
    return value


def open_envelope(document: dict[str, Any], told: str | None) -> Opened:
    """`told` is the path of the readings, where the user has given it."""
    if told == NO_FIELD or (told is None and _TOP_FIELDS.isdisjoint(document)):
        return Opened(document, "", {})
    paths, time = ((told,), None) if told else next(_recognised(document, ""), ((), None))
    for path in paths:
        readings, rest = _taken_out(document, path)
        if readings is not None:
            return Opened(readings, path, flatten(rest), time)
    return Opened({}, paths[0], flatten(document), time) if paths else Opened(document, "", {})


def _recognised(node: dict[str, Any], prefix: str) -> Iterator[tuple[tuple[str, ...], str | None]]:
    for layout in _layouts_with(_SIGNS.intersection(node)):
        if _has(node, layout.inner_sign):
            inner = (_taken_out(node, path)[0] for path in layout.paths)
            for path, readings in zip(layout.paths, inner, strict=True):
                if isinstance(readings, dict):  # As a CloudEvent around a database's change.
                    yield from _recognised(readings, f"{prefix}{path}.")
            yield (
                tuple(prefix + path for path in layout.paths),
                layout.time and prefix + layout.time,
            )
    if "metricset" in node:  # Elastic's Beats name the field after the module.
        dataset = _taken_out(node, "event.dataset")[0]
        if isinstance(dataset, str) and (module := dataset.partition(".")[0]) in node:
            yield (prefix + module,), None
    for key in _CARRIERS:
        if isinstance(node.get(key), dict):
            yield from _recognised(node[key], f"{prefix}{key}.")


@lru_cache(maxsize=256)
def _layouts_with(signs: frozenset[str]) -> list[_Layout]:
    return [layout for layout in _LAYOUTS if layout.signs <= signs]


def _has(node: dict[str, Any], path: tuple[str, str] | None) -> bool:
    return path is None or (isinstance(node[path[0]], dict) and path[1] in node[path[0]])


def _taken_out(node: Any, path: str) -> tuple[Any, Any]:
    """What lies at a dotted path, or None; and the rest of the object."""
    if not isinstance(node, dict):
        return None, node
    key, _, below = (path, "", "") if path in node else path.partition(".")
    if not below:
        return unquoted(node.get(key)), {name: one for name, one in node.items() if name != key}
    found, rest = _taken_out(unquoted(node.get(key)), below)
    return found, node if found is None else node | {key: rest}
