"""A throwaway Apache Kafka on loopback, for the demo, the tests and the benchmarks."""

from streamcp_connectors.kafka.broker.launcher import Broker
from streamcp_connectors.kafka.broker.runtime import LaunchError, NoRuntimeError

__all__ = ["Broker", "LaunchError", "NoRuntimeError"]
