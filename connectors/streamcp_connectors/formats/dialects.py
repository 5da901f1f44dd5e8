"""JSON that only its maker's rules explain, rewritten as plain records."""

from collections.abc import Iterator
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.formats.envelopes import unquoted
from streamcp_connectors.formats.readings import LONGEST_NAME, check_size
from streamcp_connectors.formats.settings import ChannelSettings

# The attributes of an OpenTelemetry resource that name it.
_IDENTITY = ("service.name", "service.instance.id", "host.name", "k8s.pod.name", "device.id")
_POINT_KINDS = ("gauge", "sum", "histogram", "exponentialHistogram", "summary")
_POINT_VALUES = {"asDouble": "", "asInt": ""} | {
    part: f".{part}" for part in ("count", "sum", "min", "max")
}
_COLLECTD_NAME = ("plugin", "plugin_instance", "type", "type_instance")


def in_plain_records(document: Any, settings: ChannelSettings) -> Any:
    """Any other document is returned as it is."""
    if isinstance(document, dict) and len(document) == 2 and "schema" in document:
        document = _without_schema(document)
    document = unquoted(document)
    if isinstance(document, dict):
        if "resourceMetrics" not in document or _is_taken_by_position(settings):
            return document
        maker, records = "OpenTelemetry", _open_telemetry(document)
    elif isinstance(document, list) and document and _is_collectd(document[0]):
        maker, records = "collectd", _collectd(document)
    else:
        return document
    plain, size = [], 0
    try:
        for record in records:
            check_size(size := size + len(record))
            if len(record["metric"]) > LONGEST_NAME:
                raise InputError(f"a metric's name is longer than {LONGEST_NAME} characters")
            plain.append(record)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "a part has another shape"
        raise InputError(f"this is not quite {maker}'s JSON: {cause}") from None
    return plain


def _without_schema(document: dict[str, Any]) -> Any:
    """Kafka Connect's JSON converter wraps each message, which may be JSON in quotes."""
    if "payload" not in document:
        return document
    payload = document["payload"]
    return {"payload": payload} if isinstance(payload, dict) else payload


def _is_taken_by_position(settings: ChannelSettings) -> bool:
    return any(name.startswith("resourceMetrics.") for name in settings.channels)


def _is_collectd(item: Any) -> bool:
    return isinstance(item, dict) and item.keys() >= {"values", "dsnames", "plugin"}


def _collectd(items: list[Any]) -> Iterator[dict[str, Any]]:
    for item in items:
        parts = list(dict.fromkeys(filter(None, map(item.get, _COLLECTD_NAME))))
        for source, value in zip(item["dsnames"], item["values"], strict=True):
            name = ".".join(parts if source == "value" else [*parts, source])
            about = {"device": item["host"], "host": item["host"], "interval": item.get("interval")}
            yield about | {"time": item["time"], "metric": name, "value": value}


def _open_telemetry(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for source in document["resourceMetrics"]:
        resource = _attributes(source.get("resource", {}))
        device = "/".join(resource[key] for key in _IDENTITY if key in resource)
        for scope in source.get("scopeMetrics", ()):
            for metric in scope.get("metrics", ()):
                for record in _data_points(metric):
                    yield {"device": device, **record} if device else record


def _data_points(metric: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for kind in _POINT_KINDS:
        for point in metric.get(kind, {}).get("dataPoints", ()):
            series = [f"{key}={value}" for key, value in sorted(_attributes(point).items())]
            for part, suffix in _POINT_VALUES.items():
                if part in point:
                    name = ",".join([metric["name"] + suffix, *series])
                    record = {"time": point["timeUnixNano"], "metric": name}
                    # A distribution is not watched, and this has it listed as left out.
                    unwatched = {"distribution": 1} if suffix else {}
                    yield record | {"value": float(point[part])} | unwatched


def _attributes(owner: dict[str, Any]) -> dict[str, str]:
    pairs = owner.get("attributes", ())
    return {one["key"]: str(next(iter(one["value"].values()), "")) for one in pairs}
