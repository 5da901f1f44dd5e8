import json
import logging

import pytest

from streamcp_connectors.kafka.worker.logs import Lines, RateLimit


def warning(at, **fields):
    level = {"levelno": logging.WARNING, "levelname": "WARNING"}
    return logging.makeLogRecord({"msg": "bad record", "created": at, **level, **fields})


def test_a_flood_gives_one_line_of_each_kind_and_then_a_count():
    limit = RateLimit()
    flood = [warning(1000 + i / 1000, reason="ab"[i % 2]) for i in range(1000)]
    assert [record.reason for record in flood if limit.filter(record)] == ["a", "b"]
    later = warning(1011, reason="a")
    assert limit.filter(later)
    assert later.suppressed == 499


@pytest.mark.parametrize("as_json", [True, False])
def test_a_users_text_stays_on_its_line(as_json):
    name = 'a"\n{"level": "error"}\x1b[2J\u202e\x9b'
    line = Lines(as_json).format(warning(0, stream=name))
    assert line.isprintable()
    assert json.dumps(name) in line
