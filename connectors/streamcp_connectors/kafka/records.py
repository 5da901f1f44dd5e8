"""What the worker needs of a Kafka record."""

from typing import NamedTuple


class Record(NamedTuple):
    offset: int
    timestamp: int
    """Milliseconds since the epoch."""
    key: bytes | None
    value: bytes | None
