"""A throwaway Apache Kafka on loopback, for the demo, the tests and the benchmarks."""

from streamcp_connectors.kafka.broker.cluster import Cluster
from streamcp_connectors.kafka.broker.launcher import Broker, free_port
from streamcp_connectors.kafka.broker.runtime import KAFKA_VERSION, LaunchError, NoRuntimeError

__all__ = ["KAFKA_VERSION", "Broker", "Cluster", "LaunchError", "NoRuntimeError", "free_port"]
