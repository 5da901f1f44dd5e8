"""The same messages give the same events as a file and as records, whatever their layout."""

import json
import logging
import re
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp import Detector, detect
from streamcp.settings import DetectorSettings
from streamcp_connectors.kafka.state.stream import Stream
from tests.cli.terminal import streamcp
from tests.connectors.kafka.offline_worker import OfflineWorker
from tests.connectors.layouts import (
    COUNT,
    LAYOUTS,
    STEP,
    at,
    both,
    encoded,
    flat,
    long,
    pairs,
    radio,
    recording,
)

KEY = b"log"


def from_file(messages, *flags, command="detect"):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path(KEY.decode()).write_bytes(b"\n".join(messages))
        ending = streamcp(command, KEY.decode(), "--json", *flags)
    assert ending.status == 0, ending.err
    return ending


def from_records(messages, cuts=(3, 20, 150), worker=None, **options):
    """It restarts at each cut, and ends the streams as a file's end does."""
    worker = worker or OfflineWorker(**options)
    for start, stop in zip((0, *cuts), (*cuts, None), strict=True):
        if part := messages[start:stop]:
            worker.feed(KEY, part)
            worker.restart()
    worker.channels = {key: stream.channels for key, stream in worker.streams.items()}
    worker.partition.expire(np.inf)
    worker.commit()
    return worker


def in_order(events):
    return sorted(events, key=lambda event: (event.stream, event.index))


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_step_and_nothing_else(name):
    messages = encoded(LAYOUTS[name])
    (event,), worker = from_file(messages).events, from_records(messages)
    assert (worker.events, worker.letters) == ([event], [])
    assert (event.index, event.time) == (STEP, at(STEP))
    assert event.stream in ("a", "log", "air", "air,room=a b")
    (expected,) = detect(recording(), [at(n) for n in range(COUNT)])
    assert (event.interval, event.jump_size) == (expected.interval, expected.jump_size)
    for channels in worker.channels.values():
        last_parts = {re.sub(r"\.value.*|\.N$", "", one).split(".")[-1] for one in channels}
        assert (len(channels), last_parts) in ((2, {"hum", "temp"}), (2, {"7", "8"}))


@pytest.mark.parametrize("own", [lambda n: n, lambda n: f"{n:08x}-0000-4000-8000-000000000000"])
@pytest.mark.parametrize("listed", [False, True])
def test_a_records_own_id_names_no_metric(own, listed):
    def layout(n, t, h):
        record = {"id": own(n), "ts": at(n), "value": t}
        return [{"device": "a"} | ({"readings": [record]} if listed else record)]

    worker = from_records(encoded(layout))
    assert worker.channels == {b"a": ("value",)}
    assert worker.events == from_file(encoded(layout)).events != []


def test_a_first_message_without_its_device_is_read_as_any_other():
    messages = [json.dumps({"ts": at(0), "uptime": 5.5}).encode(), *encoded(LAYOUTS["flat"])]
    (event,) = from_file(messages).events
    assert (from_records(messages).events, event.stream, event.index) == ([event], "a", STEP)


FIELDS = {
    "level": lambda n, rng: round(rng.normal(12 * (n >= 110)), 2),
    "whole": lambda n, rng: int(rng.normal(100 + 40 * (n >= 60), 5)),
    "warms up": lambda n, rng: 10 * n if n < 45 else int(rng.normal(450, 5)),
    "wraps": lambda n, rng: 3 * n % 100,
    "target": lambda n, rng: 3 if n < 50 else round(rng.normal(20), 1),
    "raw": lambda n, rng: f"{rng.integers(0x900, 0x920):04x}",
    "state": lambda n, rng: "unavailable" if rng.random() < 0.2 else f"{rng.normal():.2f}",
    "holed": lambda n, rng: None if rng.random() < 0.5 else rng.normal(),
}


@settings(max_examples=40)
@given(
    fields=st.dictionaries(
        st.sampled_from(sorted(FIELDS)),
        st.tuples(st.sampled_from([0, 0, 5, 70]), st.sampled_from([1, 1, 2, 7])),
    ),
    form=st.sampled_from(["wide", "apart", "long", "enveloped"]),
    devices=st.sampled_from(["a", "ab"]),
    cuts=st.lists(st.integers(0, 600), max_size=5).map(sorted),
    seed=st.integers(0, 2**32),
)
def test_detect_and_the_worker_agree(fields, form, devices, cuts, seed):
    """Each field has a first sample and a period. Some messages are swapped or sent again."""
    rng, messages, fields = np.random.default_rng(seed), [], fields | {"level": (0, 1)}
    for n in range(150):
        for device in devices:
            due = (name for name, (first, every) in fields.items() if n >= first and n % every == 0)
            row, head = (
                {name: FIELDS[name](n, rng) for name in due},
                {"device": device, "ts": at(n)},
            )
            messages += {
                "wide": [head | row],
                "apart": [head | {name: x} for name, x in row.items()],
                "long": [head | {"metric": name, "value": x} for name, x in row.items()],
                "enveloped": [head | {"object": row, "rxInfo": radio(n)}],
            }[form]
    for place in rng.integers(20, len(messages) - 2, 4):
        messages[place : place + 2] = messages[place + 1], messages[place]
        messages.insert(place + 2, messages[place - 3])
    lines = [json.dumps(one).encode() for one in messages]
    events = from_file(lines).events
    assert in_order(from_records(lines, cuts).events) == in_order(events) != []


@pytest.mark.parametrize(
    "name", ["counters", "hexadecimal", "long", "The Things Stack", "Debezium"]
)
def test_every_number_is_used_or_listed_in_the_same_words(name, caplog):
    def numbers(node):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(value, dict | list):
                yield from numbers(value)
            elif isinstance(value, int | float) and key != "value":
                yield key

    messages = encoded(LAYOUTS[name])
    printed = from_file(messages).err.splitlines()[-1]
    with caplog.at_level(logging.INFO):
        from_records(messages, cuts=())
    (logged,) = [getattr(line, "as") for line in caplog.records if hasattr(line, "as")]
    assert logged.partition("; ")[2] == printed.partition("; ")[2]
    assert [key for key in numbers(json.loads(messages[0])) if key not in logged] == []


def test_the_log_of_layouts_is_limited_and_catches_up(caplog):
    worker = OfflineWorker()
    records = [(b"%d" % n, b'{"values": {"x%d": 1}, "rssi": -70}' % n) for n in range(8)]
    with caplog.at_level(logging.INFO):
        worker.poll(records)
        assert len(caplog.records) == 5
        worker.now += 11
        worker.poll(records)
    assert len({getattr(line, "as") for line in caplog.records}) == len(caplog.records) == 8


@pytest.mark.parametrize(
    ("layout", "told"),
    [
        (
            lambda n, t, h: [{"at": at(n), "up": {"got": both(t, h), "power": n // 50}}],
            {"readings_field": "up.got"},
        ),
        (
            lambda n, t, h: [{"ts": at(n), "code": k, "x": x} for k, x in pairs(t, h)],
            {"metric_field": "code", "value_field": "x"},
        ),
        (
            lambda n, t, h: [{"ts": at(n), "io": [{"no": len(k), "x": x} for k, x in pairs(t, h)]}],
            {"metric_field": "no"},
        ),
        (
            lambda n, t, h: [long(n, "hum", n // 50), long(n, "temp", t)],
            {"channels": ["temp"]},
        ),
        (
            lambda n, t, h: [{"ts": at(n), "metric": "ab"[n % 2], "value": t}],
            {"metric_field": "none", "stream_field": "none"},
        ),
    ],
    ids=["readings", "metric and value", "numbered metrics", "one metric", "no metric"],
)
def test_flags_name_the_fields_where_the_guess_fails(layout, told):
    flags = [
        f"--{name.replace('_', '-').replace('stream-field', 'stream-column')}={''.join(value)}"
        for name, value in told.items()
    ]
    (event,) = from_file(encoded(layout), *flags).events
    worker = from_records(encoded(layout), told=told)
    assert (worker.events, worker.letters) == ([event], [])
    assert (event.index, event.time) == (STEP, at(STEP))


def late_layout(n, t, h):
    """The step in `hum` comes just after another channel has appeared."""
    return [
        {"device": "a", "ts": at(n), "hum": t} | ({"late": h + 9 * (n >= 170)} if n > 96 else {})
    ]


@pytest.mark.parametrize("command", ["detect", "segment"])
def test_a_late_channel_is_watched_and_nothing_learnt_is_lost(command, tmp_path):
    picture = tmp_path / "changes.html"
    events = from_file(encoded(late_layout), "--plot", picture, command=command).events
    assert [(one.index, one.channels[0].name) for one in events] == [(100, "hum"), (170, "late")]
    assert "late" in picture.read_text()


def test_beyond_max_channels_a_record_keeps_its_other_readings(caplog):
    def layout(n, t, h):
        return [flat(n, t, h) if n % 2 else {"device": "a", "ts": at(n), "temp": t, f"x{n}": h}]

    with caplog.at_level(logging.INFO):
        worker = from_records(encoded(layout), max_channels=3)
    assert ([event.index for event in worker.events], worker.letters) == ([STEP], [])
    assert len(worker.channels[b"a"]) == 3
    assert "(beyond --max-channels)" in getattr(caplog.records[-1], "as")


@pytest.mark.parametrize("order", [1, -1])
def test_each_metric_may_come_in_batches_of_its_own(order):
    rows = recording()
    batches = [
        {"device": "a", "metric": name, "points": [[at(n), rows[n][i]] for n in range(s, s + 20)]}
        for s in range(0, COUNT, 20)
        for i, name in [(0, "temp"), (1, "hum")][::order]
    ]
    messages = [json.dumps(one).encode() for one in batches]
    (event,) = from_file(messages, "--max-lateness", 300).events
    assert from_records(messages, detector=DetectorSettings(max_lateness=300)).events == [event]
    assert (event.index, event.time) == (STEP, at(STEP))


def test_named_values_may_come_apart_and_gain_channels():
    def layout(n, t, h):
        return [{"time": at(n), "values": {name: x}} for name, x in pairs(t, h) if n or x == t]

    worker = from_records(encoded(layout))
    assert (worker.channels, worker.letters) == ({KEY: ("temp", "hum")}, [])
    assert [(event.index, event.time) for event in worker.events] == [(STEP, at(STEP))]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("power", lambda n, t: 10 * n if n < 40 else round(20 * t)),
        ("activity", lambda n, t: 0 if n < 40 else round(20 * t)),
        ("target", lambda n, t: 20 if n < STEP else 24),
    ],
)
def test_a_reading_that_starts_like_a_counter_or_a_label_is_still_watched(name, value):
    def delayed(n, t, h):
        return [{"device": "a", "ts": at(n), "hum": h, name: value(n, t - 4 * (STEP <= n < 160))}]

    worker = from_records(encoded(delayed), cuts=range(5, 200, 5))
    assert [one.channels[0].name for one in worker.events] == [name]


def test_a_counter_that_is_asked_for_is_watched_by_its_rate():
    counts = np.cumsum(np.random.default_rng(0).poisson([40] * STEP + [120] * STEP)).tolist()
    messages = encoded(lambda n, t, h: [{"device": "a", "ts": at(n), "kwh": counts[n] % 4096}])
    (event,) = from_file(messages, "--counters", "kwh").events
    assert from_records(messages, detector=DetectorSettings(counters=["kwh"])).events == [event]
    assert abs(event.index - STEP) <= 1


@pytest.mark.parametrize(
    ("layout", "channels", "row"),
    [
        (
            lambda n, t, h: [flat(n, t, h) | {"target": h, "seq": n, "odd": n % 2}],
            ("temp", "hum", "odd"),
            lambda n, t, h: [t, h, n % 2],
        ),
        (lambda n, t, h: [long(n, "temp", t)], ("value",), lambda n, t, h: [t]),
        (
            lambda n, t, h: [{"device": "a", "ts": at(n), "io": [{"name": "temp", "value": t}]}],
            ("io.0.value",),
            lambda n, t, h: [t],
        ),
    ],
    ids=["names", "one metric", "a list of metrics"],
)
def test_a_stream_of_version_0_1_keeps_its_channels(layout, channels, row):
    """Its state holds channels and samples, and no word of how they were chosen."""
    rows = np.array([row(n, *sample) for n, sample in enumerate(recording())], float)
    times = np.array([at(n) for n in range(COUNT)], float)
    worker = OfflineWorker()
    stream = Stream(b"a", Detector(stream="a", channels=channels), channels, len(channels))
    stream.update(rows[:90], times[:90])
    worker.streams[b"a"], worker.partition._changed[stream] = stream, None
    worker.commit()
    worker.restart()
    from_records(encoded(layout)[90:], worker=worker)
    assert worker.channels == {b"a": channels}
    assert worker.events == detect(rows, times, stream="a", channels=channels) != []
