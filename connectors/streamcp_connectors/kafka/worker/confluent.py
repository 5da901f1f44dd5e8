"""A `Reader` on confluent-kafka, which unpacks records in C. Commits stay with kafka-python."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kafka import errors

from streamcp.errors import SettingsError
from streamcp_connectors.kafka.clients import passed_options
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.worker import reader
from streamcp_connectors.kafka.worker.outbox import Record

try:
    from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
except ImportError:
    raise SettingsError("--reader confluent needs: pip install 'streamcp[confluent]'") from None

_FIRST_STEP = 256
_SHARED_OPTIONS = {
    "client_id": "client.id",
    "client_rack": "client.rack",
    "fetch_max_bytes": "fetch.max.bytes",
    "fetch_max_wait_ms": "fetch.wait.max.ms",
    "fetch_min_bytes": "fetch.min.bytes",
    "max_partition_fetch_bytes": "max.partition.fetch.bytes",
}


class _Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def _config(connection: Connection) -> dict[str, Any]:
    options, key_password = passed_options(connection), connection.ssl_key_password
    if options.keys() & {"proxy_url", "socks5_proxy"}:
        raise SettingsError("--reader confluent cannot go through a proxy")
    config = {
        "bootstrap.servers": connection.bootstrap_servers,
        "security.protocol": connection.security_protocol,
        "ssl.ca.location": connection.ssl_ca_file,
        "ssl.certificate.location": connection.ssl_cert_file,
        "ssl.key.location": connection.ssl_key_file or connection.ssl_cert_file,
        "ssl.key.password": key_password and key_password.get_secret_value(),
        "sasl.mechanism": connection.sasl_mechanism,
        "sasl.username": connection.sasl_username,
        "sasl.password": connection.password(),
        "client.id": "streamcp",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",
        "check.crcs": True,
        "max.partition.fetch.bytes": reader.PARTITION_BYTES,
        "fetch.max.bytes": reader.FETCH_BYTES,
        "fetch.min.bytes": reader.LEAST_BYTES,
        "fetch.wait.max.ms": reader.WAIT_MS,
        "fetch.queue.backoff.ms": 10,
        "queued.max.messages.kbytes": 2 * reader.FETCH_BYTES // 1024,
        "reconnect.backoff.max.ms": 1000,
    }
    config |= {theirs: options[ours] for ours, theirs in _SHARED_OPTIONS.items() if ours in options}
    if not options.get("ssl_check_hostname", True):
        config["ssl.endpoint.identification.algorithm"] = "none"
    return {name: str(value) for name, value in config.items() if value is not None}


class ConfluentReader:
    def __init__(self, connection: Connection, topic: str, group: str) -> None:
        self._topic = topic
        self._passed: dict[int, int] = {}
        # The client insists on a group's name, but it neither joins nor commits.
        config = _config(connection) | {"group.id": group}
        try:
            self._consumer = Consumer(config, logger=logging.getLogger("kafka.confluent"))
        except KafkaException as error:
            raise SettingsError(f"--reader confluent: {error.args[0].str()}") from None

    def start(self, offsets: Mapping[int, int]) -> None:
        self._consumer.unassign()
        self._consumer.assign([TopicPartition(self._topic, *place) for place in offsets.items()])
        self._passed = dict(offsets)

    def poll(self) -> Mapping[int, Sequence[Record]]:
        records: dict[int, list[Record]] = defaultdict(list)
        count = size = 0
        step, seconds = _FIRST_STEP, reader.WAIT_MS / 1000
        # The client bounds a call by count alone, so take steps and mind the bytes.
        while count < reader.MOST_RECORDS and size < reader.FETCH_BYTES:
            messages = self._consumer.consume(step, seconds)
            for message in messages:
                if message.error():
                    self._note(message)
                    continue
                size += len(message)
                record = message.offset(), message.timestamp()[1], message.key(), message.value()
                records[message.partition()].append(tuple.__new__(_Record, record))
            if len(messages) < step:
                break
            count, seconds = count + step, 0
        return records

    def _note(self, message: Any) -> None:
        code = message.error().code()
        if code == KafkaError._PARTITION_EOF:
            self._passed[message.partition()] = message.offset()
        elif code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise errors.TopicAuthorizationFailedError(self._topic)
        else:
            raise errors.KafkaError(message.error().str())

    def position(self, partition: int) -> int:
        return self._passed[partition]

    def last_known_end(self, partition: int) -> int:
        place = TopicPartition(self._topic, partition)
        return int(self._consumer.get_watermark_offsets(place, cached=True)[1])

    def close(self) -> None:
        self._consumer.close()
