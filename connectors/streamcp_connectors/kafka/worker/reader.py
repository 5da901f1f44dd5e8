"""Fetching committed records from given offsets, apart from the group and its offsets."""

from collections.abc import Mapping, Sequence

from kafka import TopicPartition

from streamcp_connectors.kafka.clients import open_client
from streamcp_connectors.kafka.mends import LeanConsumer
from streamcp_connectors.kafka.records import Record
from streamcp_connectors.kafka.settings import Connection

# Large polls give each detector many samples a call. Larger ones make memory swing by a tenth.
MOST_RECORDS = 30_000
PARTITION_BYTES = FETCH_BYTES = 4 * 2**20
LEAST_BYTES = 2**18
WAIT_MS = 100


class Reader:
    def __init__(self, connection: Connection, topic: str, least_bytes: int = LEAST_BYTES) -> None:
        self._topic = topic
        self._consumer = open_client(
            LeanConsumer,
            connection,
            enable_auto_commit=False,
            isolation_level="read_committed",
            auto_offset_reset="none",
            max_poll_records=MOST_RECORDS,
            max_partition_fetch_bytes=PARTITION_BYTES,
            fetch_max_bytes=FETCH_BYTES,
            fetch_min_bytes=least_bytes,
            fetch_max_wait_ms=WAIT_MS,
        )

    def start(self, offsets: Mapping[int, int]) -> None:
        """Read exactly these partitions, from these offsets."""
        self._consumer.assign([TopicPartition(self._topic, number) for number in offsets])
        for number, offset in offsets.items():
            self._consumer.seek(TopicPartition(self._topic, number), offset)

    def poll(self) -> Mapping[int, Sequence[Record]]:
        """Wait briefly for records. An offset that is out of range raises."""
        return {key.partition: records for key, records in self._consumer.poll(WAIT_MS).items()}

    def position(self, partition: int) -> int:
        """An offset below which no record is left to poll. It passes transaction markers."""
        return self._consumer.position(TopicPartition(self._topic, partition), WAIT_MS) or 0

    def last_known_end(self, partition: int) -> int:
        return self._consumer.highwater(TopicPartition(self._topic, partition)) or 0

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=WAIT_MS)
