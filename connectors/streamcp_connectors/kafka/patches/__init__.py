"""Every place where we reach inside kafka-python.

Each patch gives its reason beside its code, and docs/kafka.md sums up the faults that they guard
against. The client's version is pinned, and a test fails when code that they rest on changes.
`batches` is imported by name, since it needs numba and only the worker needs it.
"""

from streamcp_connectors.kafka.patches.consumer import BatchConsumer, Consumer
from streamcp_connectors.kafka.patches.network import Network
from streamcp_connectors.kafka.patches.producer import Producer, ProducerNetwork

__all__ = ["BatchConsumer", "Consumer", "Network", "Producer", "ProducerNetwork"]
