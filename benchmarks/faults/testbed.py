"""A replicated cluster whose clients all come through relays."""

import socket
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from kafka import errors
from kafka.protocol.admin import AlterClientQuotasRequest

from benchmarks.faults.process import wait_until
from benchmarks.faults.relay import Network
from streamcp_connectors.kafka.broker import KAFKA_VERSION, Cluster, free_port
from streamcp_connectors.kafka.clients import open_admin
from streamcp_connectors.kafka.settings import Connection

EAGER_BROKER = {
    "log.cleaner.backoff.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
}
"""Compaction and the end of a dead worker's transaction come sooner than by default."""


class Testbed:
    __test__ = False  # for pytest, which goes by the name

    def __init__(self, version: str = KAFKA_VERSION) -> None:
        self._cluster, self.network = Cluster(version, EAGER_BROKER), Network()
        self.brokers = self._cluster.brokers
        self._ports = [free_port() for _ in self.brokers]
        self._spare_port = free_port()
        addresses = [f"127.0.0.1:{port}" for port in (*self._ports, self._spare_port)]
        self.bootstrap_servers = ",".join(addresses)
        """Each broker's address, and one more, to which any of them may move."""
        self._relays: dict[int, socket.socket] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for number, broker in enumerate(self.brokers):
                broker.advertise(self._ports[number])
                self._listen(number)
            stack.callback(lambda: [self._close(number) for number in list(self._relays)])
            stack.enter_context(self._cluster)
            self.until_whole()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def stop(self, number: int, gracefully: bool) -> None:
        self.brokers[number].stop(gracefully=gracefully)
        self._close(number)

    def start(self, number: int, elsewhere: bool = False) -> None:
        if elsewhere:
            self._ports[number], self._spare_port = self._spare_port, self._ports[number]
            self.brokers[number].advertise(self._ports[number])
        self._listen(number)
        self.brokers[number].start()

    def ask(self, question: Callable[[Any], Any]) -> Any:
        """Call an admin client, until a broker answers."""

        def attempt() -> list[Any]:
            try:
                with open_admin(Connection(bootstrap_servers=self.bootstrap_servers)) as admin:
                    return [question(admin)]
            except (errors.RetriableError, errors.UnknownBrokerIdError):
                return []

        return wait_until(attempt, "an answer from Kafka")[0]

    def until_whole(self) -> None:
        """Wait until all brokers are in, and every replica is in sync."""

        def is_whole(admin: Any) -> bool:
            parts = [part for topic in admin.describe_topics() for part in topic["partitions"]]
            brokers = [b for b in admin.describe_cluster()["brokers"] if not b.get("is_fenced")]
            return len(brokers) == 3 and all(len(part["isr_nodes"]) == 3 for part in parts)

        wait_until(lambda: self.ask(is_whole), "the replicas", 300)

    def coordinator_of(self, group: str) -> int:
        return int(self.ask(lambda admin: admin._manager.run(admin._find_coordinator_id, group)))

    def limit(self, client: str, bytes_a_second: int | None) -> None:
        """Set a client's produce quota at each broker, or lift it."""
        entry = AlterClientQuotasRequest.EntryData
        quota = entry.OpData(
            key="producer_byte_rate", value=float(bytes_a_second or 0), remove=not bytes_a_second
        )
        entity = entry.EntityData(entity_type="client-id", entity_name=client)
        request = AlterClientQuotasRequest(entries=[entry(entity=[entity], ops=[quota])])
        answer = self.ask(lambda admin: admin._manager.run(admin._manager.send, request))
        if code := answer.entries[0].error_code:
            raise errors.for_code(code)

    def _listen(self, number: int) -> None:
        broker = self.brokers[number].bootstrap_servers
        self._relays[number] = self.network.relay(self._ports[number], broker)

    def _close(self, number: int) -> None:
        self._relays.pop(number).shutdown(socket.SHUT_RDWR)
