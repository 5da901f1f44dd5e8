"""The worker's `Reader` on confluent-kafka, to measure what that client would gain."""

from collections import defaultdict
from collections.abc import Mapping

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streamcp_connectors.kafka.records import Record
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.worker import reader

_STEP = 256


class ConfluentReader:
    def __init__(self, connection: Connection, topic: str, batch_bytes: int) -> None:
        self._topic = topic
        self._passed: dict[int, int] = {}
        self._consumer = Consumer(
            {
                "bootstrap.servers": connection.bootstrap_servers,
                "group.id": "unused",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "check.crcs": True,
                "max.partition.fetch.bytes": reader.PARTITION_BYTES,
                "fetch.max.bytes": reader.FETCH_BYTES,
                "fetch.wait.max.ms": reader.WAIT_MS,
                "fetch.queue.backoff.ms": 10,
                "queued.max.messages.kbytes": 2 * reader.FETCH_BYTES // 1024,
            }
        )

    def start(self, offsets: Mapping[int, int]) -> None:
        self._consumer.assign([TopicPartition(self._topic, *place) for place in offsets.items()])
        self._passed = dict(offsets)

    def poll(self, most_bytes: int) -> Mapping[int, list[Record]]:
        records: dict[int, list[Record]] = defaultdict(list)
        count, size, seconds = 0, 0, reader.WAIT_MS / 1000
        # The client bounds a call by count alone, so take steps and mind the bytes.
        while count < reader.MOST_RECORDS and size < most_bytes:
            messages = self._consumer.consume(_STEP, seconds)
            for message in messages:
                if error := message.error():
                    if error.code() != KafkaError._PARTITION_EOF:
                        raise KafkaException(error)
                    self._passed[message.partition()] = message.offset()
                    continue
                size += len(message)
                record = message.offset(), message.timestamp()[1], message.key(), message.value()
                records[message.partition()].append(tuple.__new__(Record, record))
            if len(messages) < _STEP:
                break
            count, seconds = count + _STEP, 0
        return records

    def position(self, partition: int) -> int:
        return self._passed[partition]

    def last_known_end(self, partition: int) -> int:
        place = TopicPartition(self._topic, partition)
        return int(self._consumer.get_watermark_offsets(place, cached=True)[1])

    def close(self) -> None:
        self._consumer.close()
