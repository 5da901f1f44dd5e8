"""Every place where we reach inside kafka-python 3.0. docs/kafka.md lists the reasons."""

from streamcp_connectors.kafka.mends.consumer import Consumer, LeanConsumer
from streamcp_connectors.kafka.mends.network import Network
from streamcp_connectors.kafka.mends.producer import Producer

__all__ = ["Consumer", "LeanConsumer", "Network", "Producer"]
