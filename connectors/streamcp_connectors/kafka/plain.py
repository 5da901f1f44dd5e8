"""Writing and reading a topic outside the worker: for `replay`, `tail` and the demo."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import TopicPartition

from streamcp_connectors.kafka.clients import BrokerError, explained, open_admin, open_client
from streamcp_connectors.kafka.patches import Consumer, Producer
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic, find_topic, offset_range

_MOST_UNSENT_BYTES = 16 * 2**20
_PATIENCE_MS = 60_000


class TopicWriter:
    """Sends records in order. A record that cannot be delivered raises; none is lost quietly."""

    def __init__(self, producer: Any, topic: str) -> None:
        self._producer, self._topic = producer, topic
        self._failures: list[Exception] = []
        self._unsent = 0

    def send(self, key: str | bytes | None, value: bytes | None) -> None:
        key = key.encode(errors="backslashreplace") if isinstance(key, str) else key
        self._producer.send(self._topic, value, key).add_errback(self._failures.append)
        self._unsent += len(value or b"") + 500  # about what the client keeps for a record
        if self._failures or self._unsent > _MOST_UNSENT_BYTES:
            self.flush()  # the client's own queue has no bound

    def flush(self) -> None:
        """Wait until Kafka has all that was sent."""
        self._producer.flush(_PATIENCE_MS / 1000)
        self._unsent = 0
        if self._failures:
            raise self._failures[0]


@contextmanager
def write_topic(connection: Connection, topic: str) -> Iterator[TopicWriter]:
    """Open a topic for writing, create it if it is missing, and flush at the end."""
    create_topic(connection, topic)
    with explained(connection):
        producer = open_client(
            Producer,
            connection,
            linger_ms=5,
            batch_size=2**18,
            delivery_timeout_ms=_PATIENCE_MS,
        )
        try:
            writer = TopicWriter(producer, topic)
            yield writer
            writer.flush()
        finally:
            producer.abandon()


def read_topic(
    connection: Connection, topic: str, *, follow: bool = False, from_start: bool = True
) -> Iterator[list[Any]]:
    """Yield a topic's committed records, a list for each poll.

    It ends at the topic's present end, waiting out open transactions, behind which committed
    records may lie. With `follow` it never ends, and yields an empty list several times a second
    while there is nothing, so that the caller can stop.
    """
    with explained(connection):
        with open_admin(connection) as admin:
            if not (found := find_topic(admin, topic)):
                raise BrokerError(f"there is no topic {topic} at {connection.bootstrap_servers}")
            ends = {
                TopicPartition(topic, number): offset_range(admin, topic, number).stop
                for number in range(found.partitions)
            }
        with open_client(
            Consumer,
            connection,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=200,
        ) as consumer:
            consumer.assign(list(ends))
            if not from_start:
                for partition, end in ends.items():
                    consumer.seek(partition, end)
            yield from _follow(consumer, topic) if follow else _read_to(consumer, ends)


def _poll(consumer: Any) -> list[Any]:
    return [record for records in consumer.poll(200).values() for record in records]


def _follow(consumer: Any, topic: str) -> Iterator[list[Any]]:
    while True:
        yield _poll(consumer)
        present = {TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)}
        if present > consumer.assignment():
            consumer.assign(list(present))


def _read_to(consumer: Any, ends: dict[Any, int]) -> Iterator[list[Any]]:
    last_progress = time.monotonic()
    while any((consumer.position(part, 1000) or 0) < end for part, end in ends.items()):
        if records := _poll(consumer):
            yield records
            last_progress = time.monotonic()
        elif time.monotonic() - last_progress > _PATIENCE_MS / 1000:
            raise BrokerError("Kafka stopped answering, or a transaction is left open in the topic")
