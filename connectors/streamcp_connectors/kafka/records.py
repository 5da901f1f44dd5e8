"""What the worker needs of a Kafka record."""

from typing import NamedTuple


class Record(NamedTuple):
    offset: int
    timestamp: int
    """Milliseconds since the epoch."""
    key: bytes | None
    value: bytes | None


class OversizedBatch(Record):
    """Stands for a batch that unpacks to more than the limit. Its value is the batch as stored."""

    next_offset: int
