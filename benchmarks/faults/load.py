"""Steady input that is rich in changes, and the output that it must lead to."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count, islice
from threading import Event
from typing import NamedTuple

import numpy as np

from streamcp import ChangePoint, Detector
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.formats.contract import encode_json
from streamcp_connectors.kafka.plain import read_topic, write_topic
from streamcp_connectors.kafka.settings import Connection

STREAMS, ROWS, CHANNELS = 12, 20, 4
_ROUND_SECONDS = 0.2


class Verdict(NamedTuple):
    expected: int
    lost: int
    extra: int
    """Published twice, or different from any expected event."""
    streams_out_of_order: int
    bad_records: int
    dead_letters_amiss: int

    @property
    def is_exact(self) -> bool:
        return not (self.lost or self.extra or self.streams_out_of_order or self.dead_letters_amiss)


def batches(seed: int, stream: int) -> Iterator[Batch]:
    """Noise, with a step of two channels every 160 to 300 samples."""
    generator, level, start = np.random.default_rng([seed, stream]), 0.0, 0
    while True:
        for _ in range(generator.integers(8, 16)):
            values = generator.normal(size=(ROWS, CHANNELS)).astype(np.float32)
            values[:, :2] += level
            yield Batch(values, np.arange(start, start + ROWS) / 50)
            start += ROWS
        level = 4 - level


class Load:
    def __init__(self, connection: Connection, name: str, seed: int) -> None:
        self._connection, self._name, self._seed = connection, name, seed
        self._rounds = 0
        self.stop = Event()

    def run(self) -> None:
        """Each round sends a batch of every stream, as JSON or binary, and one bad record."""
        sources = [batches(self._seed, stream) for stream in range(STREAMS)]
        with write_topic(self._connection, f"{self._name}-in") as topic:
            for self._rounds in count(1):
                for stream, source in enumerate(sources):
                    encode = encode_binary if stream % 2 else encode_json
                    topic.send(f"phone-{stream}", encode(next(source)))
                topic.send(f"phone-{self._rounds % STREAMS}", b"bad %d" % self._rounds)
                if self.stop.is_set():
                    return
                time.sleep(_ROUND_SECONDS)

    def judge(self) -> Verdict:
        """Set what a `read_committed` reader sees beside undisturbed detectors."""
        published: dict[str, list[str]] = defaultdict(list)
        for records in read_topic(self._connection, f"{self._name}-out"):
            for record in records:
                published[record.key.decode()].append(record.value.decode())
        total = lost = extra = out_of_order = 0
        for stream in range(STREAMS):
            wanted = [event.model_dump_json() for event in self._undisturbed(stream)]
            got = published.pop(f"phone-{stream}", [])
            total += len(wanted)
            lost += (Counter(wanted) - Counter(got)).total()
            extra += (Counter(got) - Counter(wanted)).total()
            out_of_order += got != wanted and Counter(got) == Counter(wanted)
        extra += sum(map(len, published.values()))
        letters = Counter({b"bad %d" % number: -1 for number in range(1, self._rounds + 1)})
        for records in read_topic(self._connection, f"{self._name}-dead-letters"):
            letters.update(record.value for record in records)
        amiss = sum(map(abs, letters.values()))
        return Verdict(total, lost, extra, out_of_order, self._rounds, amiss)

    def _undisturbed(self, stream: int) -> list[ChangePoint]:
        sent = list(islice(batches(self._seed, stream), self._rounds))
        values = np.concatenate([batch.values for batch in sent])
        return Detector(stream=f"phone-{stream}").update(values, np.arange(len(values)) / 50)
