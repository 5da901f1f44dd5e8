"""JSON files: flat objects, arrays, and messages as the topic holds them."""

import json

import pandas as pd
import pytest

from streamcp import InputError
from tests.connectors.files.reader import ROWS, TIMES, table


def lines(document, count=60):
    return table("", lambda i, x, y: json.dumps(document(i, x, y)), count)


FLAT = lines(lambda i, x, y: {"time": i / 10, "x": x, "y": y})
OBJECTS = list(map(json.loads, FLAT.splitlines()))
FORMS = {
    "flat": FLAT,
    "UTF-16": FLAT.encode("utf-16"),
    "blank lines and comments": "// log\n\n" + FLAT.replace("\n", "\r\n\n"),
    "code fence": f"```json\n{FLAT}```\n",
    "any order": lines(
        lambda i, x, y: {"y": y, "x": x, "t": i / 10} if i else {"t": 0, "x": x, "y": y}
    ),
    "quoted numbers": lines(lambda i, x, y: {"ts": str(i / 10), "x": str(x), "y": y, "ok": True}),
    "nested time": lines(lambda i, x, y: {"meta": {"time_ms": i * 100}, "x": x, "y": y}),
    "one array": json.dumps(OBJECTS),
    "one indented array": json.dumps(OBJECTS, indent=2),
    "indented objects": "\n".join(json.dumps(one, indent=2) for one in OBJECTS),
    "wrapped": json.dumps({"source": "rig", "rows": OBJECTS}),
    "columns": json.dumps(pd.DataFrame(OBJECTS).to_dict("list")),
    "named values": lines(lambda i, x, y: {"time": i / 10, "values": {"x": x, "y": y}}),
    "a batch": json.dumps({"time": TIMES, "values": ROWS, "channels": ["x", "y"]}),
    "SenML": lines(lambda i, x, y: [{"bt": i / 10, "n": "x", "v": x}, {"n": "y", "v": y}]),
    "Telegraf": lines(
        lambda i, x, y: {"name": "m", "timestamp": i / 10, "fields": {"x": x, "y": y}}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read, form):
    found = read(FORMS[form])
    assert (found.channels, found.times, found.values) == (("x", "y"), TIMES, ROWS)
    assert read(FORMS[form], time_column="none", exclude=["x"]).values == [[y] for _, y in ROWS]
    assert read(FORMS[form], time_column="none").times is None


@pytest.mark.parametrize("document", [lambda i, x, y: [x, y], lambda i, x, y: {"values": [x, y]}])
def test_unnamed_values(read, document):
    found = read(lines(document))
    assert (found.channels, found.times, found.values) == (None, None, ROWS)


@pytest.mark.parametrize(
    "document",
    [
        lambda i, x, y: {"device": "ab"[i % 2], "x": x, "y": y},
        lambda i, x, y: {"meta": {"device": "ab"[i % 2]}, "acc": [x, y]},
        lambda i, x, y: {"stream": "ab"[i % 2], "values": [x, y]},
        lambda i, x, y: {"key": "ab"[i % 2], "values": [x, y]},
    ],
)
def test_devices_are_streams(read, document):
    streams = read(lines(document)).streams
    assert [streams[name].values.tolist() for name in "ab"] == [ROWS[::2], ROWS[1::2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FLAT + '{"time": 6.0, "x"', "line 61: not valid JSON"),
        (FLAT + "[1, 2]", "line 61: expected a JSON object"),
        (lines(lambda i, x, y: [x, y][: 2 - i // 59]), "line 60 has 1 values, not 2"),
        (lines(lambda i, x, y: {"values": [x, y][: 2 - i // 59]}), "line 60: the channels were 2"),
    ],
    ids=range(4),
)
def test_damage_is_refused_with_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_field_may_first_come_at_any_line(read):
    found = read(lines(lambda i, x, y: {"x": x} | ({"z": y} if i == 1100 else {}), 1101))
    assert (found.channels, found.values[-1]) == (("x", "z"), ROWS[20])
    assert "channels: x, z" in found.notes


@pytest.mark.parametrize(
    "document",
    [
        lambda i, x, y: {"time": f"14.03.2026 10:00:{i:02}", "x": x, "y": y},
        lambda i, x, y: {"date": "2026-03-14", "time": f"10:00:{i:02}", "x": x, "y": y},
        lambda i, x, y: {"ts": 1773482400 + i, "x": f"{x} V", "y": str(y).replace(".", ",")},
    ],
)
def test_cells_that_only_a_table_can_hold_are_read_as_one(read, document):
    found = read(lines(document))
    assert (found.times, found.values) == (list(range(1773482400, 1773482460)), ROWS)
    assert "the worker would refuse" in found.notes


def test_what_stands_in_for_a_key_and_a_timestamp_is_named(read):
    found = read(lines(lambda i, x, y: {"host": "ab"[i % 2], "mark": 1773482400 + i, "x": x}))
    assert found.streams["b"].times.tolist() == list(range(1773482401, 1773482460, 2))
    assert "the worker needs --time-field mark --stream-field host" in found.notes


def test_the_summary_names_the_time_that_was_used(read):
    found = read(lines(lambda i, x, y: {"b": {"ts": i}, "a": {"ts": 2 * i}, "x": x}))
    assert (found.times[1], found.notes[:10]) == (2, "time: a.ts")


def test_pandas_default_orientation_is_pointed_out(read):
    assert 'orient="records"' in read(pd.DataFrame(OBJECTS).to_json()).notes
