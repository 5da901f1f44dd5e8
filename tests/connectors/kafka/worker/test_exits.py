"""The worker's process says why it ends."""

import signal
import socket
import subprocess
import sys

import pytest

from benchmarks.faults.process import WorkerProcess

FAILING = """
import os, signal
from streamcp.cli.app import main
from streamcp_connectors.kafka.worker.loop import Worker

def run(self):
    {}

Worker.run = run
main("run --bootstrap-servers 127.0.0.1:1 --group g --input-topic a --output-topic b".split())
"""


@pytest.mark.parametrize(
    ("fault", "status", "last_words"),
    [
        ("raise BrokenPipeError", 1, "BrokenPipeError"),
        ("os.kill(os.getpid(), signal.SIGSEGV)", -signal.SIGSEGV, "Segmentation fault"),
        ("os.kill(os.getpid(), signal.SIGUSR1)", -signal.SIGUSR1, "in run"),
        ("[signal.raise_signal(signal.SIGTERM) for _ in 'ab']", -signal.SIGTERM, "at once"),
    ],
)
def test_no_exit_is_silent(tmp_path, fault, status, last_words):
    command = [sys.executable, "-c", FAILING.format(fault)]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (ended.returncode, last_words in ended.stderr) == (status, True), ended.stderr


def test_a_hang_up_stops_the_worker_cleanly(pipeline):
    with pipeline.process() as worker:
        worker.until_ready()
        worker.process.send_signal(signal.SIGHUP)
        assert worker.wait() == 0
        assert worker.logged("stopping")[0]["signal"] == "SIGHUP"
        assert worker.logged("stopped")


def test_a_tls_handshake_that_is_never_answered_does_not_hang_the_start():
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        address = f"127.0.0.1:{frozen.getsockname()[1]}"
        with WorkerProcess(address, "g", "--security-protocol", "SSL") as worker:
            assert worker.wait(60) == 1
            assert f"cannot reach Kafka at {address} over SSL" in worker.stderr
            assert "no answer" in worker.stderr
