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
        (FLAT + "[1, 2]", "line 61: expected an object"),
        (lines(lambda i, x, y: [x, y][: 2 - i // 59]), "line 60 has 1 values, not 2"),
        (lines(lambda i, x, y: {"values": [x, y][: 2 - i // 59]}), "line 60: the channels were 2"),
        (lines(lambda i, x, y: {"xz"[i // 1100]: x}, 1101), "line 1101 brings a new field, 'z'"),
    ],
    ids=range(5),
)
def test_damage_is_refused_with_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_pandas_default_orientation_is_pointed_out(read):
    assert 'orient="records"' in read(pd.DataFrame(OBJECTS).to_json()).notes
