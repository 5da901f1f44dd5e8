"""Two ways from the phones to their events."""

import os
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice, zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import streamcp
from streamcp.cli.notices import announce_compiling, say
from streamcp.errors import StreamcpError
from streamcp.events import ChangePoint
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.contract import encode_json
from streamcp_connectors.kafka.broker import Broker
from streamcp_connectors.kafka.broker.guard import GuardedProcess
from streamcp_connectors.kafka.plain import read_topic, write_topic
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic
from streamcp_connectors.phones import CHANNELS, Bout, batches

Phones = dict[str, list[Bout]]
Events = Generator[ChangePoint, None, None]

_PRESET, _INPUT, _OUTPUT = "activity", "phones", "changes"
_SPEED = 15
_IDLE_SECONDS = 3  # The worker ends this long after the phones fall silent.


def through_detectors(phones: Phones) -> Events:
    announce_compiling()
    detectors = {
        name: streamcp.Detector(preset=_PRESET, stream=name, channels=CHANNELS) for name in phones
    }
    for second in _seconds(phones):
        for batch in second:
            yield from detectors[str(batch.stream)].update(batch.values, batch.times)


def through_kafka(phones: Phones, broker: Broker) -> Events:
    say("Starting Apache Kafka...")
    # Meanwhile fill numba's cache, so that the worker need not compile while the phones send.
    warm_up = Thread(target=lambda: next(through_detectors(phones), None), daemon=True)
    warm_up.start()
    with broker, ExitStack() as stack:
        connection = Connection(bootstrap_servers=broker.bootstrap_servers)
        create_topic(connection, _OUTPUT)
        writer = stack.enter_context(write_topic(connection, _INPUT))
        warm_up.join()
        path = f"Kafka at {broker.bootstrap_servers} -> streamcp run --preset {_PRESET}"
        say(f"{len(phones)} phones -> {path}")
        say(f"Times are on the phones' clock, which runs {_SPEED} times as fast as yours.")
        worker = stack.enter_context(_worker(broker))
        seconds, start = _seconds(phones), time.monotonic()
        sent = shown = 0
        for records in read_topic(connection, _OUTPUT, follow=True):
            due = int((time.monotonic() - start) * _SPEED)
            for second in islice(seconds, due - sent):
                for batch in second:
                    writer.send(batch.stream, encode_json(batch))
            sent, shown = due, shown + len(records)
            yield from (ChangePoint.model_validate_json(record.value) for record in records)
            broker.check()
            if worker.exit_status() is not None:
                break
        if worker.exit_status() or next(seconds, None):
            last_words = worker.output().strip().rpartition("\n")[2]
            raise StreamcpError(f"the demo's worker ended too soon: {last_words}")
        # The topic has one partition, so whatever the last poll missed is at its end.
        everything = [record for records in read_topic(connection, _OUTPUT) for record in records]
        yield from (ChangePoint.model_validate_json(record.value) for record in everything[shown:])


def _seconds(phones: Phones) -> Iterator[list[Batch]]:
    """What all the phones send, second by second."""
    for second in zip_longest(*(batches(name, bouts) for name, bouts in phones.items())):
        yield [batch for batch in second if batch is not None]


@contextmanager
def _worker(broker: Broker) -> Iterator[GuardedProcess]:
    command = [sys.executable, "-m", "streamcp", "run", "--preset", _PRESET, "--group", "demo"]
    command += ["--bootstrap-servers", broker.bootstrap_servers, "--log-format", "text"]
    command += ["--input-topic", _INPUT, "--output-topic", _OUTPUT]
    command += ["--idle-exit", str(_IDLE_SECONDS)]
    # The user's own settings are meant for another cluster.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith("STREAMCP_")
    }
    with TemporaryDirectory(prefix="streamcp-demo-") as folder:
        worker = GuardedProcess(command, Path(folder), environment)
        try:
            yield worker
        finally:
            worker.stop()
