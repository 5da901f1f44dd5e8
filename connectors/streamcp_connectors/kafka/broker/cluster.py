"""A controller and several brokers, with replication, for the tests and benchmarks of failover."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from streamcp_connectors.kafka.broker.java import JavaRuntime
from streamcp_connectors.kafka.broker.launcher import Broker, free_port
from streamcp_connectors.kafka.broker.runtime import KAFKA_VERSION, LOOPBACK, NoRuntimeError

_CONTROLLER_ID = 100
_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT",
    # Kafka's own defaults, so that a failover takes as long as it does for users.
    "broker.heartbeat.interval.ms": 2000,
    "broker.session.timeout.ms": 9000,
}


class Node(Broker):
    """One member of a `Cluster`."""

    _runtime: JavaRuntime

    def __init__(
        self, ports: dict[str, int], properties: Mapping[str, object], version: str
    ) -> None:
        self.properties, self._scram_users = dict(properties), {}
        self._ports, self._runtime = ports, JavaRuntime(version)

    def freeze(self) -> None:
        """It keeps its connections and accepts new ones, and answers nothing."""
        self._runtime.send_signal("SIGSTOP")

    def thaw(self) -> None:
        self._runtime.send_signal("SIGCONT")

    def advertise(self, port: int) -> None:
        """From the next start, send clients to this port, where a relay may listen."""
        inside = f"INTERNAL://{LOOPBACK}:{self._ports['INTERNAL']}"
        self.properties["advertised.listeners"] = f"PLAINTEXT://{LOOPBACK}:{port},{inside}"


class Cluster:
    """Three brokers on loopback, with the ids 0 to 2. It runs inside a `with` block.

    Raises:
        NoRuntimeError: there is no Java with Maven. Docker does not serve here.
    """

    def __init__(
        self, version: str = KAFKA_VERSION, properties: Mapping[str, object] | None = None
    ) -> None:
        if lacks := JavaRuntime.lacks(version):
            raise NoRuntimeError(f"a cluster needs Java with Maven; found {lacks}")
        port = free_port()
        shared = {
            **_REPLICATED,
            "controller.quorum.voters": f"{_CONTROLLER_ID}@{LOOPBACK}:{port}",
            **(properties or {}),
        }
        role = {"process.roles": "controller", "node.id": _CONTROLLER_ID}
        self._controller = Node({"CONTROLLER": port}, shared | role, version)
        shared |= {"process.roles": "broker", "inter.broker.listener.name": "INTERNAL"}
        self.brokers = [
            Node(
                {"PLAINTEXT": free_port(), "INTERNAL": free_port()},
                shared | {"node.id": n},
                version,
            )
            for n in range(3)
        ]

    @property
    def bootstrap_servers(self) -> str:
        return ",".join(broker.bootstrap_servers for broker in self.brokers)

    def __enter__(self) -> Self:
        nodes = [self._controller, *self.brokers]
        with ExitStack() as stack:
            with ThreadPoolExecutor(len(nodes)) as pool:
                starts = [pool.submit(stack.enter_context, node) for node in nodes]
            for start in starts:
                start.result()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
