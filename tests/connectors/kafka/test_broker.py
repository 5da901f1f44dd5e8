import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from kafka import KafkaConsumer, KafkaProducer

from streamcp_connectors.kafka.broker import Broker, LaunchError, NoRuntimeError

COMMAND = [sys.executable, "-m", "streamcp", "broker", "--port"]


def listening(address):
    host, port = address.split(":")
    with socket.socket() as connection:
        return connection.connect_ex((host, int(port))) == 0


def test_records_sent_over_tls_outlive_a_restart(new_broker):
    with new_broker(properties={"num.partitions": 3}, scram_users={"app": "secret"}) as broker:
        producer = KafkaProducer(
            bootstrap_servers=broker.secure_servers,
            security_protocol="SASL_SSL",
            ssl_cafile=str(broker.ca_file),
            sasl_mechanism="SCRAM-SHA-512",
            sasl_plain_username="app",
            sasl_plain_password="secret",
        )
        producer.send("kept", b"value", partition=2).get(timeout=60)
        producer.close()
        broker.restart()
        consumer = KafkaConsumer(
            "kept",
            bootstrap_servers=broker.bootstrap_servers,
            auto_offset_reset="earliest",
            consumer_timeout_ms=60_000,
        )
        assert next(consumer).value == b"value"
        consumer.close()
    assert not listening(broker.bootstrap_servers) and not broker.ca_file.parent.exists()


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_the_command_leaves_nothing_behind(new_broker, tmp_path, stop, status):
    address = new_broker().bootstrap_servers  # Not started: it only finds a port.
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [*COMMAND, address.split(":")[1]], stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            assert process.stdout.readline() == f"{address}\n"
            assert listening(address) and list(tmp_path.iterdir())
        finally:
            process.send_signal(stop)
    assert process.returncode == status
    deadline = time.monotonic() + 30
    while listening(address):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert stop == signal.SIGKILL or not list(tmp_path.iterdir())


def test_a_busy_port_is_named(new_broker):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(LaunchError, match=f"port {port} .*in use"), new_broker(port):
            pass


def test_a_bad_property_is_named(new_broker):
    broker = new_broker(properties={"num.partitions": "many"})
    with pytest.raises(LaunchError, match=r"many.*num\.partitions"), broker:
        pass


def test_without_docker_or_java_the_error_says_what_is_needed(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none.sock")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(NoRuntimeError, match=r"Java 17 with Maven; found no .* and no Java"):
        Broker()
