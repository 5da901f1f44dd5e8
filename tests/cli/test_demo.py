import os
import re
import subprocess
import sys

import pytest

from streamcp.cli.demo.scoreboard import Scoreboard
from streamcp_connectors.phones import Bout
from tests.events import change_at


def demo(**environment):
    command = [sys.executable, "-m", "streamcp", "demo"]
    result = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def without_kafka(tmp_path_factory):
    empty = tmp_path_factory.mktemp("empty")
    return demo(PATH=str(empty), DOCKER_HOST=f"unix://{empty}/none.sock")


def test_without_docker_or_java_it_says_so_and_still_finds_the_changes(without_kafka):
    notice = without_kafka.stderr.splitlines()[0]
    assert "no Java" in notice and "detector directly" in notice
    score = re.search(r"Found (\d+) of 16 changes; false alarms: (\d+)", without_kafka.stdout)
    assert int(score[1]) >= 15 and int(score[2]) <= 1
    assert int(re.search(r"(\d+) of \d+ modes agree", without_kafka.stdout)[1]) >= 14
    assert max(map(len, without_kafka.stdout.splitlines())) <= 80


def test_kafka_and_the_worker_give_the_same_rows(new_broker, without_kafka, tmp_path):
    new_broker()  # Skips where none can be had.
    # A user's own settings must not reach the demo's worker.
    result = demo(TMPDIR=str(tmp_path), STREAMCP_CONFIDENCE="0.5", STREAMCP_SECURITY_PROTOCOL="SSL")
    assert "-> Kafka at 127.0.0.1:" in result.stderr
    assert sorted(result.stdout.splitlines()) == sorted(without_kafka.stdout.splitlines())
    assert not list(tmp_path.iterdir())


def test_the_score_owns_up_to_misses_repeats_and_intervals_that_fall_short(capsys):
    starts = {"lying": 0, "sitting": 1000, "walking": 2000, "running": 3000}
    scoreboard = Scoreboard({"s": [Bout(*bout, None) for bout in starts.items()]})
    for index, mode in [(1000, (0, 1, True)), (1010, (1, 1, False)), (2100, (1, 0, False))]:
        scoreboard.add(change_at(index, reach=(25, 50), mode=mode))
    scoreboard.finish()
    assert [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()] == [
        "PHONE FOUND AT 95% INTERVAL TRUE TIME DELAY MODE WHAT HAPPENED",
        "s 20.0 s 19.5 to 21.0 s 20.0 s 0.6 s 1 new lying -> sitting",
        "s 20.2 s 19.7 to 21.2 s - - 1 nothing: false alarm",
        "s 42.0 s 41.5 to 43.0 s 40.0 s 2.6 s 0 sitting -> walking",
        "",
        "Found 2 of 3 changes; false alarms: 1.",
        "1 of 2 intervals hold the true time.",
        "1 of 2 modes agree with the true activities.",
        "Median delay to confirmation: 1.6 s.",
    ]
