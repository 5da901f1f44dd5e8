"""Every place where we reach inside kafka-python. docs/kafka.md lists the reasons.

Its version is pinned, and a test fails when any of the code that these patches rest on changes.
"""

from streamcp_connectors.kafka.patches.consumer import BatchConsumer, Consumer, unpack
from streamcp_connectors.kafka.patches.network import Network
from streamcp_connectors.kafka.patches.producer import Producer, ProducerNetwork

__all__ = ["BatchConsumer", "Consumer", "Network", "Producer", "ProducerNetwork", "unpack"]
