"""`replay`, `run` and `tail` as a user runs them, on a real broker."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.faults.process import get
from streamcp import ChangePoint, Detector
from streamcp.cli.app import main
from streamcp_connectors.kafka.plain import write_topic
from streamcp_connectors.kafka.topics import create_topic
from tests.connectors.kafka.offline_worker import messages, steps, undisturbed
from tests.connectors.kafka.pipeline import Pipeline
from tests.events import change_at


@pytest.fixture
def pipeline(bootstrap_servers):
    return Pipeline(bootstrap_servers)


def streamcp(pipeline, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([*map(str, arguments), "--bootstrap-servers", pipeline.servers])
    return ending.value.code


def test_real_recordings_give_exactly_the_librarys_events(pipeline, recordings, capsys):
    files = sorted((recordings / "hapt").glob("*.csv*"))[:3]
    create_topic(pipeline.connection, pipeline.input, 2)
    assert streamcp(pipeline, "replay", *files, "--topic", pipeline.input) == 0
    with pipeline.process("--preset", "activity", "--idle-exit", 0.5) as worker:
        assert worker.wait() == 0, worker.stderr
    capsys.readouterr()
    assert streamcp(pipeline, "tail", "--topic", pipeline.output, "--json", "--no-follow") == 0
    events = list(map(ChangePoint.model_validate_json, capsys.readouterr().out.splitlines()))
    expected = []
    for file in files:
        table = np.genfromtxt(file, delimiter=",", names=True)
        clock, *channels = table.dtype.names
        detector = Detector(preset="activity", stream=str(file), channels=channels)
        expected += detector.update(np.column_stack([table[c] for c in channels]), table[clock])
    assert len(expected) > 30
    assert sorted(events, key=lambda event: event.stream) == expected


def test_a_worker_can_be_watched_and_stops_cleanly(pipeline):
    batch = steps(700)
    pipeline.send("phone\x1b[2J", [*[b"bad"] * 500, *messages(batch)])
    with pipeline.process() as worker:
        worker.until_counted("samples_total", 700)
        metrics = worker.metrics()
        assert get(worker.port, "/healthz") == get(worker.port, "/readyz") == "ok\n"
        assert worker.logged("serving metrics")[0]["host"] == "127.0.0.1"
        assert worker.stop() == 0
        assert 1 <= len(worker.logged("bad record")) < 5
        assert json.loads(worker.stderr.splitlines()[-1])["message"] == "stopped"
    expected = undisturbed("phone\x1b[2J", batch)
    assert pipeline.events() == expected
    assert metrics["events_total"] == metrics['events_total{kind="step"}'] == len(expected)
    assert metrics['events_total{kind="gradual"}'] == metrics['events_total{kind="spread"}'] == 0
    assert metrics['rejects_total{reason="undecodable"}'] == 500
    assert (metrics["live_streams"], metrics["lag_records"], metrics["ready"]) == (1, 0, 1)
    assert not any("phone" in series for series in metrics)


def test_tail_follows_skips_strangers_and_ends_on_ctrl_c(pipeline):
    command = [sys.executable, "-m", "streamcp", "tail", "--topic", pipeline.output]
    command += ["--bootstrap-servers", pipeline.servers]
    with (
        write_topic(pipeline.connection, pipeline.output) as topic,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tail,
    ):
        try:
            assert b"Waiting" in tail.stderr.readline()
            topic.send("a", b"not an event")
            topic.send("a", change_at(1228, stream="pump\x1b[2J").model_dump_json().encode())
            assert b"STREAM" in tail.stdout.readline()
            assert tail.stdout.readline().split()[:2] == [rb"pump\x1b[2J", b"1,228"]
            tail.send_signal(signal.SIGINT)
            assert tail.wait(30) == 130
            assert b"not events" in tail.stderr.read()
        finally:
            tail.kill()


def test_tail_names_a_missing_topic(pipeline, capsys):
    assert streamcp(pipeline, "tail", "--topic", pipeline.output) == 1
    assert f"no topic {pipeline.output}" in capsys.readouterr().err
