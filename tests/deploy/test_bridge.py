"""From Mosquitto through Telegraf to Kafka, with the settings in deploy/mqtt."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path
from uuid import uuid4

import pytest

from streamcp_connectors.kafka.plain import read_topic
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic

SETTINGS = Path(__file__).parents[2] / "deploy" / "mqtt"

# Debian has no Telegraf, so CI cannot insist on this test.
pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["telegraf", "mosquitto", "mosquitto_pub"])),
    reason="needs telegraf, mosquitto and mosquitto_pub",
)


@contextmanager
def running(command, log, once_it_says, **environment):
    with (
        log.open("w") as output,
        subprocess.Popen(command, stderr=output, env=os.environ | environment) as process,
    ):
        try:
            deadline = time.monotonic() + 60
            while once_it_says not in log.read_text():
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield
        finally:
            process.kill()


@pytest.fixture
def mqtt_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    shipped = (SETTINGS / "mosquitto.conf").read_text()
    settings = tmp_path / "mosquitto.conf"
    settings.write_text(shipped.replace("listener 1883", f"listener {port} 127.0.0.1"))
    with running(["mosquitto", "-c", settings], tmp_path / "mosquitto.log", " running"):
        yield port


def test_messages_arrive_whole_keyed_and_in_order_across_a_crash(
    bootstrap_servers, mqtt_port, tmp_path
):
    connection, topic = Connection(bootstrap_servers=bootstrap_servers), f"mqtt-{uuid4().hex}"
    create_topic(connection, topic, partitions=3)
    arrived = {}

    def bridge():
        return running(
            ["telegraf", "--config", SETTINGS / "telegraf.conf"],
            tmp_path / "telegraf.log",
            "Connected",
            MQTT_SERVER=f"tcp://127.0.0.1:{mqtt_port}",
            KAFKA_SERVER=bootstrap_servers,
            KAFKA_TOPIC=topic,
        )

    def publish(stream, mode, data):
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", mqtt_port, "-q", "1", mode]
        subprocess.run([*command, "-t", f"sensors/{stream}"], input=data, check=True, timeout=60)

    def wait_for(stream, last):
        deadline = time.monotonic() + 60
        while last not in arrived.get(stream, []):
            assert time.monotonic() < deadline
            for record in next(polls):
                arrived.setdefault(record.key.decode(), []).append(record.value)

    binary = b"\0 " + bytes(range(256)) + b"\n\0"
    lines = [b'{"time": %d, "values": [1.5, null]}' % second for second in range(3000)]
    with closing(read_topic(connection, topic, follow=True)) as polls:
        with bridge():
            time.sleep(1)  # It subscribes just after it has connected.
            publish("pump", "-s", binary)
            wait_for("pump", binary)
            publish("phone-7", "-l", b"\n".join(lines[:1500]))
        publish("phone-7", "-l", b"\n".join(lines[1500:]))
        with bridge():
            wait_for("phone-7", lines[-1])
    assert set(arrived["pump"]) == {binary}
    assert list(dict.fromkeys(arrived["phone-7"])) == lines  # Repeats are allowed.
