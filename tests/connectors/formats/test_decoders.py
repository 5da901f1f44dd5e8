"""Each format's messages, read without being told the format, and told."""

import json
import math
import re
import struct
from pathlib import Path

import numpy as np
import pytest

from streamcp import InputError
from streamcp_connectors.formats.decoders import make_decoder
from streamcp_connectors.formats.settings import FormatSettings

NOW = 1_766_300_024
NAN = math.nan


def decode(message, received=None, **settings):
    data = message if isinstance(message, bytes) else json.dumps(message).encode()
    return make_decoder(FormatSettings(**settings)).decode(data, received)


def check(batches, *expected):
    """Each of `expected` is a stream, its channels, times and rows."""
    assert [(one.stream, one.channels) for one in batches] == [one[:2] for one in expected]
    for batch, (_, _, times, rows) in zip(batches, expected, strict=True):
        np.testing.assert_array_equal(batch.values, rows)
        assert (batch.times is None) == (times is None)
        np.testing.assert_allclose(() if times is None else batch.times, times or (), 0, 1e-6)


def metric(name, host, time, **fields):
    return {"name": name, "tags": {"host": host}, "timestamp": time, "fields": fields}


def entry(name, seconds, **values):
    return {"name": name, "time": NOW * 10**9 + round(seconds * 1e9), "values": values}


def push(*payload):
    return {"messageId": 7, "sessionId": "s", "deviceId": "phone", "payload": payload}


XY = ("x", "y")
BINARY = struct.pack("<4sHHII2d4f", b"SCPB", 1, 1, 2, 2, 1.0, 2.0, 0.5, 1, 2, NAN) + b'["x","y"]'
PUSH = push(
    entry("gyroscope", 0.021, z=13, y=12, x=11),
    entry("accelerometer", 0.02, z=6, y=5, x=4, accuracy=3),
    entry("accelerometer", 0, z=3, y=2, x=1),
    entry("gyroscope", 0.004, z=9, y="NaN", x=7),
    entry("gyroscopeuncalibrated", 0, z=0, y=0, x=0),
    entry("battery", 0.01, batteryLevel=0.5, batteryState="unplugged", lowPowerMode=False),
    {"name": "annotation", "time": NOW * 10**9, "values": "sat down"},
)
AXES = tuple(f"{sensor}.{axis}" for sensor in ("accelerometer", "gyroscope") for axis in "xyz")
MESSAGES = [
    ("json", {"time": 1.5, "values": [1, 2.5]}, [(None, None, [1.5], [[1, 2.5]])]),
    ("json", {"values": {"x": 1, "y": None}}, [(None, XY, None, [[1, NAN]])]),
    (
        "json",
        b'\xef\xbb\xbf {"values": [NaN, -Infinity]}',
        [(None, None, None, [[NAN, -math.inf]])],
    ),
    ("json", {"ts": NOW * 1000, "device": "a", "values": [1]}, [(None, None, [NOW], [[1]])]),
    ("json", b'\0\0\0\0\x07{"values": [1]}', [(None, None, None, [[1]])]),
    ("json", {"time": [], "values": []}, []),
    (
        "json",
        {"time": [1, None], "values": [[1, 2], [3, None]], "channels": XY},
        [(None, XY, [1, NAN], [[1, 2], [3, NAN]])],
    ),
    ("flat", {"device": "a", "ts": NOW, "x": 1, "y": "2"}, [("a", XY, [NOW], [[1, 2]])]),
    (
        "flat",
        {"meta": {"deviceId": 7, "time_ms": 500}, "acc": [1, 2], "ok": True, "fw": "a1"},
        [("7", ("acc.0", "acc.1"), [0.5], [[1, 2]])],
    ),
    ("flat", {"device": {"id": "a"}, "x": 1}, [("a", ("x",), None, [[1]])]),
    ("flat", {"ts": NOW, "t": 21.5, "h": 40}, [(None, ("t", "h"), [NOW], [[21.5, 40]])]),
    ("flat", {"t": 3, "temp": 21.5, "h": 40}, [(None, ("temp", "h"), [3], [[21.5, 40]])]),
    (
        "flat",
        [{"device": d, "t": t, c: t} for d, t, c in [("a", 1, "x"), ("b", 1, "x"), ("a", 2, "y")]],
        [("a", XY, [1, 2], [[1, NAN], [NAN, 2]]), ("b", ("x",), [1], [[1]])],
    ),
    (
        "flat",
        {"device": "a", "samples": [{"t": 1, "x": 5}, {"t": 2, "x": 6}]},
        [("a", ("x",), [1, 2], [[5], [6]])],
    ),
    (
        "flat",
        {"device": "a", "ts": [1, 2], "x": [5, 6], "y": [7, 8]},
        [("a", XY, [1, 2], [[5, 7], [6, 8]])],
    ),
    (
        "sensor-logger",
        PUSH,
        [("phone", AXES, [NOW, NOW + 0.02], [[1, 2, 3, 7, NAN, 9], [4, 5, 6, 11, 12, 13]])],
    ),
    ("sensor-logger", push(), []),
    (
        "telegraf",
        metric("m", "a", NOW, x=1, y=2, up=True, state="ok"),
        [("m,host=a", XY, [NOW], [[1, 2]])],
    ),
    ("telegraf", [metric("m", "a", NOW * 1000, x=1)], [("m,host=a", ("x",), [NOW], [[1]])]),
    (
        "telegraf",
        {
            "metrics": [
                metric("m", "a", NOW, x=1),
                metric("m", "b", NOW, x=2),
                metric("m", "a", NOW, x=3),
            ]
        },
        [("m,host=a", ("x",), [NOW, NOW], [[1], [3]]), ("m,host=b", ("x",), [NOW], [[2]])],
    ),
    (
        "senml",
        [
            {"bn": "urn:dev:1:", "bt": NOW, "bv": 100, "n": "x", "v": 1},
            {"n": "y", "v": 2},
            {"n": "x", "t": -5, "v": 3},
            {"n": "door", "vb": True},
            {"bn": "urn:dev:2:", "n": "x", "bs": 10, "s": 4},
        ],
        [
            ("urn:dev:1", XY, [NOW - 5, NOW], [[103, NAN], [101, 102]]),
            ("urn:dev:2", ("x",), [NOW], [[14]]),
        ],
    ),
    (
        "senml",
        [{"bn": "d", "bu": "%RH", "v": 20}, {"u": "lat", "v": 60}],
        [("d", ("%RH", "lat"), None, [[20, 60]])],
    ),
    (
        "senml",
        [{"n": "d", "u": "%RH", "t": NOW, "v": 20}, {"n": "d", "u": "lat", "t": NOW, "v": 60}],
        [(None, ("d (%RH)", "d (lat)"), [NOW], [[20, 60]])],
    ),
    ("binary", BINARY, [(None, XY, [1, 2], [[0.5, 1], [2, NAN]])]),
    ("binary", struct.pack("<4sHHIIf", b"SCPB", 1, 0, 1, 1, 3), [(None, None, None, [[3]])]),
]


@pytest.mark.parametrize(("name", "message", "expected"), MESSAGES, ids=range(len(MESSAGES)))
def test_messages(name, message, expected):
    check(decode(message), *expected)
    check(decode(message, format=name), *expected)
    timeless = [(stream, channels, None, rows) for stream, channels, _, rows in expected]
    # A t that is not the time may be a temperature, which only its stream's numbers can tell.
    is_doubtful = name == "flat" and "t" not in expected[0][1]
    check(decode(message, time_field="none", exclude=["t"] * is_doubtful), *timeless)


@pytest.mark.parametrize(
    "time",
    [
        *(NOW * ticks + ticks / 2 for ticks in (1, 10**3, 10**6, 10**9)),
        f"{NOW}500",
        "2025-12-21T06:53:44.5Z",
        "2025-12-21t06:53:44.500000000z",
        "2025-12-21 07:53:44.5+01:00",
        "2025-12-21T06:53:44.5",
        "20251221T065344.5Z",
    ],
)
def test_times(time):
    for message in (
        {"time": time, "values": [1]},
        {"ts": time, "x": 1},
        metric("m", "a", time, x=1),
    ):
        assert decode(message)[0].times == [pytest.approx(NOW + 0.5, abs=1e-6)]


def test_a_told_unit_of_time():
    assert decode({"time": 1500, "values": [1]}, message_time_unit="ms")[0].times == [1.5]


def test_fields_and_channels_can_be_chosen():
    message = {"src": {"mac": "m1", "at": NOW}, "ts": 3, "y": 2, "x": 1, "rssi": -70, "on": True}
    told = {"stream_field": "src.mac", "time_field": "src.at"}
    check(decode(message, **told, exclude=["rs*"]), ("m1", ("y", "x"), [NOW], [[2, 1]]))
    check(decode(message, **told, channels=["x", "on"]), ("m1", ("x", "on"), [NOW], [[1, 1]]))
    assert decode({"device": "a", "x": 1}, stream_field="none")[0].stream is None
    assert decode({"id": "a", "values": [1]}, stream_field="id")[0].stream == "a"
    assert decode({"values": [5, 6, 7]}, channels=[2, 0])[0].values == [[7, 5]]
    check(decode({"x": 1, "y": 2}, format="flat"), (None, XY, None, [[1, 2]]))


def test_t_beside_a_humidity_is_settled_by_a_flag():
    message = {"device": "a", "t": 21.5, "h": 40}
    with pytest.raises(InputError, match="--time-field t or --time-field none"):
        decode(message)
    check(decode(message, time_field="none"), ("a", ("t", "h"), None, [[21.5, 40]]))
    check(decode(message, time_field="t"), ("a", ("h",), [21.5], [[40]]))


def test_sensor_loggers_first_chosen_sensor_sets_the_clock():
    channels = ("gyroscope.x", "battery.batteryLevel", "barometer.pressure")
    rows = [[7, 0.5, NAN], [11, NAN, NAN]]
    check(decode(PUSH, channels=channels), ("phone", channels, [NOW + 0.004, NOW + 0.021], rows))


def test_a_telegraf_tag_joins_measurements_into_one_stream():
    message = {"metrics": [metric("cpu", "a", NOW, used=1), metric("mem", "a", NOW, used=2)]}
    check(decode(message, stream_field="host"), ("a", ("cpu.used", "mem.used"), [NOW], [[1, 2]]))


def test_small_senml_times_are_relative_to_the_record():
    assert decode([{"n": "x", "t": -2, "v": 1}], received=NOW)[0].times == [NOW - 2]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not valid JSON"),
        (b"21.5", 'expected a JSON object with "values"'),
        (b"[" * 10_000, "too deeply nested"),
        (b"\0\0\0\0\x07\x02\x10", "Avro or Protobuf; pass --schema-registry-url"),
        ({"values": [1, "2"]}, r"values.1: should be a valid number \(found '2'\)"),
        ({"values": [True]}, "should be a valid number"),
        ({"values": []}, "at least 1"),
        ({"values": [[1], [1, 2]]}, "rows of 1 and of 2"),
        ({"time": [1], "values": [[1], [2]]}, "1 times for 2 samples"),
        ({"values": [1, 2], "channels": ["x", "x"]}, "same name"),
        ({"values": [1], "chanels": ["x"]}, "did you mean 'channels'"),
        ({"time": "01/02/2026", "values": [1]}, "neither a finite number nor ISO 8601"),
        ({"time": True, "values": [1]}, "time"),
        ([{"values": [1]}], 'rows under one "values"'),
        ({"x": 1}, "--format flat"),
        ({"ts": 1, "state": "ok"}, r"no .* readings; left out: state \(text\)"),
        ({"device": None, "x": 1}, "should name the stream"),
        ({"ts": [1, 2], "x": [1]}, "2 times for 1 values of x"),
        (b"air,host=a t=1 5\nair t=one 6", "not line protocol: the field 't' is 'one'"),
        (push(entry("battery", 0, level=1)), "battery.level .*--channels"),
        (metric("m", "a", NOW, state="ok"), "state .text"),
        ([{"n": "x", "v": 1, "bver": 11}], "newer version"),
        ([{"bn": "x", "v": 1, "scale_": 2}], "must be understood"),
        (BINARY[:40], "take 48 bytes, not 40"),
        (BINARY[:4] + b"\2" + BINARY[5:], "version 2"),
        (BINARY[:48] + b'["x"]', "1 channel names for 2 values"),
    ],
    ids=range(26),
)
def test_refusals_name_the_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        decode(message)


def test_the_documented_examples_give_what_the_page_says():
    page = (Path(__file__).parents[3] / "docs" / "messages.md").read_text("utf-8")
    examples = re.findall(r"((?:.+\n)+)\n```json\n([^`]+)```", page)
    assert len(examples) == page.count("```json") > 0
    for said, message in examples:
        (batch,) = decode(message.encode())
        names = [name for name in (batch.stream, *(batch.channels or ())) if name]
        assert [name for name in names if f"`{name}`" not in said] == []
    exec(page.split("```python")[1].split("```")[0], made := {})
    (batch,) = decode(made["message"])
    np.testing.assert_equal((batch.times, batch.values), (made["times"], made["values"]))
