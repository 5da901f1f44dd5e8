"""Many simulated streams, and their records on a topic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from uuid import uuid4

import numpy as np
import orjson
from confluent_kafka import Producer

from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.kafka.clients import open_admin
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic
from streamcp_connectors.phones import bouts

HERTZ, PARTITIONS = 50, 8
_SEGMENT, _EPOCH = 1000, 1.8e9
_CYCLE = 8 * _SEGMENT
_PHONE_NOISE = 0.01  # In g and rad/s, as that of the simulated phones.


@dataclass(frozen=True)
class Fleet:
    """Streams of unit noise in which five channels step every 1,000 samples, or else phones."""

    streams: int
    channels: int
    rows: int = 1
    """The samples in a record. One is sent as JSON, and more as a binary batch."""
    activity: bool = False
    step: float = 1.5

    @cached_property
    def _cycle(self) -> np.ndarray:
        values = np.random.default_rng(0).normal(size=(_CYCLE, self.channels))
        return self._with_steps(values, 0).round(6)

    def _with_steps(self, noise: np.ndarray, start: int) -> np.ndarray:
        noise[:, :5] += self.step * ((start + np.arange(len(noise))) // _SEGMENT % 2)[:, None]
        return noise

    @cached_property
    def _phone(self) -> np.ndarray:
        return np.vstack([bout.values for bout in islice(bouts(0), 8)])[:_CYCLE]

    @cached_property
    def _texts(self) -> list[bytes]:
        return [orjson.dumps(row) for row in self._cycle.tolist()]

    @property
    def settings(self) -> dict[str, str]:
        return {"preset": "activity"} if self.activity else {}

    def places(self, samples: range) -> Iterator[tuple[int, int]]:
        """The stream and the first sample of each record. The streams take turns."""
        for first in samples[:: self.rows]:
            for stream in range(self.streams):
                yield stream, first

    def batch(self, stream: int, first: int) -> Batch:
        """Each stream has its own noise and clock: shared ones would compress to nothing."""
        noise = np.random.default_rng([stream, first]).normal(size=(self.rows, self.channels))
        rows = np.arange(first, first + self.rows)
        if self.activity:
            values = self._phone[(_position(stream, 0) + rows) % _CYCLE] + _PHONE_NOISE * noise
        else:
            values = self._with_steps(noise, _position(stream, first))
        return Batch(values.astype(np.float32), _EPOCH + stream * np.pi + rows / HERTZ)

    def record(self, stream: int, first: int) -> tuple[bytes, bytes]:
        if self.rows > 1:
            return b"phone-%d" % stream, encode_binary(self.batch(stream, first))
        text = self._texts[_position(stream, first)]
        return b"phone-%d" % stream, b'{"time":%.2f,"values":%b}' % (first / HERTZ, text)


def _position(stream: int, sample: int) -> int:
    return (sample + 37 * stream) % _CYCLE


class Topics:
    """The topics of one run, named as `WorkerProcess` expects, and deleted afterwards."""

    def __init__(self, servers: str, own_batches: bool = False) -> None:
        """With `own_batches` each record is a Kafka batch, as from a producer on each device."""
        self.servers, self.name = servers, f"bench-{uuid4().hex[:8]}"
        self.connection = Connection(bootstrap_servers=servers)
        self.input, self.output = f"{self.name}-in", f"{self.name}-out"
        batching = {"batch.num.messages": 1} if own_batches else {"linger.ms": 20}
        # No record may expire on a slow machine: its reader would wait for it for ever.
        sure = {"enable.idempotence": True, "message.timeout.ms": 0}
        self._producer = Producer({"bootstrap.servers": servers, "log_level": 3} | sure | batching)

    def __enter__(self) -> "Topics":
        create_topic(self.connection, self.input, PARTITIONS)
        return self

    def __exit__(self, *_: object) -> None:
        del self._producer
        with open_admin(self.connection) as admin:
            admin.delete_topics([t for t in admin.list_topics() if t.startswith(self.name)])

    def send(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        for key, value in records:
            while len(self._producer) > min(20_000, 2**26 // len(value)):
                self._producer.poll(0.01)
            self._producer.produce(self.input, value, key)
        self._producer.poll(0)

    def fill(self, fleet: Fleet, samples: range) -> None:
        self.send(fleet.record(*place) for place in fleet.places(samples))
        self._producer.flush()
