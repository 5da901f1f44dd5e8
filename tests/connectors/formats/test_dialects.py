"""OpenTelemetry's and collectd's JSON."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcp import InputError
from streamcp_connectors.formats.decoders import make_decoder
from streamcp_connectors.formats.settings import FormatSettings
from tests.connectors.damage import reshaped
from tests.connectors.layouts import LAYOUTS, START, telemetry

NOW = {"timeUnixNano": str(START * 10**9)}


def decode(document, **told):
    return make_decoder(FormatSettings(**told)).decode(json.dumps(document).encode())


def test_each_series_of_a_resource_is_a_channel():
    points = [
        NOW | {"asInt": str(5 + cpu), "attributes": [{"key": "cpu", "value": {"intValue": cpu}}]}
        for cpu in (0, 1)
    ]
    waits = NOW | {"count": "3", "sum": 1.5, "bucketCounts": ["1", "2"]}
    metrics = [
        {"name": "cpu.time", "sum": {"dataPoints": points}},
        {"name": "wait", "histogram": {"dataPoints": [waits]}},
    ]
    (batch,) = decode(telemetry(metrics))
    assert (batch.stream, batch.times, batch.values) == ("a", [START], [[5, 6, 3, 1.5]])
    assert batch.channels == ("cpu.time,cpu=0", "cpu.time,cpu=1", "wait.count", "wait.sum")
    assert [name for name, _ in batch.origin.left_out] == ["distribution"]


def test_a_channel_that_is_asked_for_by_position_is_still_found():
    name = "resourceMetrics.0.scopeMetrics.0.metrics.0.gauge.dataPoints.0.asDouble"
    (batch,) = decode(*LAYOUTS["OpenTelemetry"](0, 20.0, 50.0), channels=[name])
    assert batch.values == [[20]]


def test_a_missing_part_is_named():
    with pytest.raises(InputError, match="collectd's JSON: 'host' is missing"):
        decode([{"values": [1], "dsnames": ["value"], "plugin": "load"}])


@given(st.one_of(reshaped(*LAYOUTS[name](0, 1.0, 2.0)) for name in ("collectd", "OpenTelemetry")))
def test_a_damaged_message_gives_whole_batches_or_an_input_error(document):
    with suppress(InputError):
        for batch in decode(document):
            assert {len(row) for row in batch.values} == {len(batch.channels)}
