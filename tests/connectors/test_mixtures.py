"""Sources that share a stream are pointed out, in the same words for a file and for records."""

import pytest

from tests.connectors.layouts import STEP, at, both, encoded, flat, long, pairs
from tests.connectors.test_one_way_in import from_file, from_records


def warnings_of(messages, caplog):
    from_records(messages, cuts=())
    return [line.detail for line in caplog.records if "several sources" in line.msg]


@pytest.mark.parametrize(
    ("layout", "label"),
    [
        (
            lambda n, t, h: [
                {"device": "a", "ts": at(n), "what": k, "x": x} for k, x in pairs(t, h)
            ],
            "what",
        ),
        (
            lambda n, t, h: [flat(n, t, h) | {"rig": "p"}, flat(n + 0.5, h, t) | {"rig": "q"}],
            "rig",
        ),
        (
            lambda n, t, h: [
                long(n, k, x + rig / 100) | {"rig_id": rig}
                for rig in (3, 4)
                for k, x in pairs(t, h)
            ],
            "rig_id",
        ),
        (
            lambda n, t, h: [
                {"device": "a", "rows": [{"ts": at(n), "rig": k, "x": x} for k, x in pairs(t, h)]}
            ],
            "rig",
        ),
    ],
    ids=["metrics", "levels apart", "numbered", "in a list"],
)
def test_sources_that_take_turns_are_named(layout, label, caplog):
    (logged,) = warnings_of(messages := encoded(layout), caplog)
    assert f"--stream-field {label!r}" in logged
    assert logged.replace("--stream-field", "--stream-column") in from_file(messages).err


@pytest.mark.parametrize(
    "layout",
    [
        lambda n, t, h: [flat(n, t, h) | {"state": "pq"[n % 2], "uuid": f"x{n}"}],
        lambda n, t, h: [long(n, k, round(x)) for k, x in pairs(t, h)],
        lambda n, t, h: [long(n // 4, k, f"{x:.0f}") for k, x in pairs(t, h)],
        lambda n, t, h: [flat(n // 4, round(t), round(h))],
    ],
    ids=["a state", "whole values", "quoted values", "a coarse clock"],
)
def test_one_source_passes_in_silence(layout, caplog):
    assert warnings_of(encoded(layout), caplog) == []


def test_the_flag_that_a_file_names_makes_the_worker_agree():
    def layout(n, t, h):
        return [{"ts": at(n), "host": name, **both(x, h)} for name, x in (("a", t), ("b", h))]

    ending = from_file(encoded(layout))
    assert "the worker needs --stream-field host" in ending.err
    assert from_records(encoded(layout), told={"stream_field": "host"}).events == ending.events
    assert [(event.stream, event.index) for event in ending.events] == [("a", STEP)]
