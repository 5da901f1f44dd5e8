"""Steady input that is rich in changes, and the output that it must lead to."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count, cycle
from threading import Event
from typing import NamedTuple

import numpy as np

from streamcp import Detector
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.formats.contract import encode_json
from streamcp_connectors.kafka.clients import open_client
from streamcp_connectors.kafka.patches import Producer
from streamcp_connectors.kafka.plain import read_topic
from streamcp_connectors.kafka.settings import Connection

STREAMS, ROWS, CHANNELS, PARTITIONS = 12, 20, 4, 3
_ROUND_SECONDS = 0.4
_FLOOD_STREAMS, _FLOOD_ROWS = 500, 500  # few streams would be saved as snapshots, in little space


class Verdict(NamedTuple):
    expected: int
    lost: int
    extra: int
    """Published twice, or different from any expected event."""
    streams_out_of_order: int
    bad_records: int
    letters_lost: int
    letters_repeated: int

    @property
    def is_exact(self) -> bool:
        letters_amiss = self.letters_lost or self.letters_repeated
        return not (self.lost or self.extra or self.streams_out_of_order or letters_amiss)


def batches(seed: int, stream: int, rows: int = ROWS) -> Iterator[Batch]:
    """Noise, with a step of two channels every 8 to 15 batches."""
    generator, level, start = np.random.default_rng([seed, stream]), 0.0, 0
    while True:
        for _ in range(generator.integers(8, 16)):
            values = generator.normal(size=(rows, CHANNELS)).astype(np.float32)
            values[:, :2] += level
            yield Batch(values, np.arange(start, start + rows) / 50)
            start += rows
        level = 4 - level


class Load:
    def __init__(self, connection: Connection, name: str, seed: int) -> None:
        self._connection, self._name, self._seed = connection, name, seed
        self._homes = [stream % PARTITIONS for stream in range(STREAMS)]
        flood = {f"flood-{n}": batches(seed + 1, n, _FLOOD_ROWS) for n in range(_FLOOD_STREAMS)}
        self._flood, self._flood_bytes = cycle(flood.items()), 0
        self._batch_of: dict[bytes, Batch] = {}
        self.partitions, self.records_sent = PARTITIONS, 0
        self.stop = Event()

    def add_partition(self) -> None:
        """Give the input's next partition a stream. The others stay where they are."""
        self._homes.append(self.partitions)
        self.partitions += 1

    def flood(self, size: int) -> None:
        """Send this many bytes of many further streams at once."""
        self._flood_bytes = size
        while self._flood_bytes > 0:
            time.sleep(0.05)

    def run(self) -> None:
        """Each round sends a batch of every stream, as JSON or binary, and one bad record."""
        options = {"linger_ms": 5, "delivery_timeout_ms": 600_000, "batch_size": 2**19}
        self._producer, sources = open_client(Producer, self._connection, **options), {}
        try:
            for number in count(1):
                known = self._producer.partitions_for(f"{self._name}-in")
                for stream, home in enumerate(self._homes):
                    if home in known:
                        batch = next(sources.setdefault(stream, batches(self._seed, stream)))
                        self._send(f"phone-{stream}", batch, home, as_json=stream % 2 == 0)
                self._send(f"phone-{number % STREAMS}", b"bad %d" % number, number % PARTITIONS)
                while self._flood_bytes > 0:
                    key, source = next(self._flood)
                    self._flood_bytes -= self._send(key, next(source), 0)
                if self.stop.wait(_ROUND_SECONDS):
                    return self._producer.flush(120)
        finally:
            self._producer.abandon()

    def _send(self, key: str, value: Batch | bytes, partition: int, as_json: bool = False) -> int:
        if isinstance(batch := value, Batch):
            value = encode_json(batch) if as_json else encode_binary(batch)
            self._batch_of[value] = batch
        self._producer.send(f"{self._name}-in", value, key.encode(), partition=partition)
        self.records_sent += 1
        return len(value)

    def judge(self) -> Verdict:
        """Set what a `read_committed` reader sees beside undisturbed detectors of the input."""
        published, sent = self._values_by_key("out"), self._values_by_key("in")
        total = lost = extra = out_of_order = 0
        for key, values in sent.items():
            wanted, got = self._undisturbed(key, values), published.pop(key, [])
            total += len(wanted)
            lost += (Counter(wanted) - Counter(got)).total()
            extra += (Counter(got) - Counter(wanted)).total()
            out_of_order += got != wanted and Counter(got) == Counter(wanted)
        extra += sum(map(len, published.values()))
        bad = Counter(v for values in sent.values() for v in values if v not in self._batch_of)
        letters = Counter(
            v for values in self._values_by_key("dead-letters").values() for v in values
        )
        amiss = (bad - letters).total(), (letters - bad).total()
        return Verdict(total, lost, extra, out_of_order, bad.total(), *amiss)

    def _values_by_key(self, topic: str) -> dict[str, list[bytes]]:
        values = defaultdict(list)
        for records in read_topic(self._connection, f"{self._name}-{topic}"):
            for record in records:
                values[record.key.decode()].append(record.value)
        return values

    def _undisturbed(self, key: str, values: list[bytes]) -> list[bytes]:
        sent = [self._batch_of[value] for value in values if value in self._batch_of]
        events = Detector(stream=key).update(
            np.concatenate([batch.values for batch in sent]),
            np.concatenate([batch.times for batch in sent]),
        )
        return [event.model_dump_json().encode() for event in events]
