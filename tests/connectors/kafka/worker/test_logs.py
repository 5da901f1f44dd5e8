import json
import logging
import subprocess
import sys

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


def test_guessed_sensors_reach_the_workers_log():
    program = """
import numpy, streamcp
from streamcp_connectors.kafka.settings import WorkerSettings
from streamcp_connectors.kafka.worker.logs import log_to_stderr
log_to_stderr(WorkerSettings(input_topic="in", output_topic="out", group="g"))
counts = numpy.random.default_rng(0).normal([2048, 2048, 2388], 5, (1500, 3))
streamcp.Detector(preset="activity", stream="belt", channels=["x", "y", "z"]).update(counts)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    guess, doubt = map(json.loads, printed.stderr.splitlines())
    assert guess["stream"] == "belt" and guess["message"].startswith("x, y, z: accelerometer at")
    assert doubt["level"] == "warning" and "is a guess" in doubt["message"]
    assert ".py" not in doubt["message"]
