"""What a group's workers know of each stream, read from its state topic without joining it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from streamcp.errors import StateError
from streamcp_connectors.kafka.clients import BrokerError, explained, open_admin
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.state.live import live_records
from streamcp_connectors.kafka.state.restore import restore
from streamcp_connectors.kafka.state.stream import Stream, stream_name
from streamcp_connectors.kafka.topics import find_topic, offset_range

_ATTEMPTS = 3  # compaction can remove a record that only a later commit has replaced


class StreamStatus(NamedTuple):
    stream: str
    partition: int
    channels: list[str]
    """Empty while its first records have yet to show which fields are readings."""
    samples: int
    last_record: float
    """When a worker last read a record of it, in seconds since the epoch."""
    warmed_up: bool
    mode: int
    """The `mode.after` of its last event, and 0 before the first."""
    pending: bool
    """A change awaits confirmation."""
    rejected_in_a_row: int
    """Its latest records that did not fit its channels."""
    disorder: dict[str, int]


def survey(connection: Connection, topic: str) -> Iterator[StreamStatus]:
    """Every live stream as of the last commit. It holds one partition in memory at a time."""
    with explained(connection), open_admin(connection) as admin:
        if not (found := find_topic(admin, topic)):
            raise BrokerError(
                f"there is no topic {topic} at {connection.bootstrap_servers}: no worker has run "
                "in this --group, or it has another --state-topic"
            )
        for number in range(found.partitions):
            yield from _partition(connection, admin, topic, number)


def _partition(connection: Connection, admin: Any, topic: str, number: int) -> list[StreamStatus]:
    for _ in range(_ATTEMPTS):
        held = offset_range(admin, topic, number, committed=True)
        try:
            records = live_records(connection, topic, number, held, lambda: None)
            streams = restore(records, None, lambda: None).streams
        except StateError as error:
            cause = str(error)
        else:
            return [_status(stream, number) for stream in streams.values()]
    raise StateError(f"cannot read the state in partition {number} of {topic}: {cause}")


def _status(stream: Stream, partition: int) -> StreamStatus:
    detector = stream.detector
    return StreamStatus(
        stream=stream_name(stream.key),
        partition=partition,
        channels=list(stream.channels or map(str, range(stream.width))),
        samples=detector.samples_seen,
        last_record=stream.seen,
        warmed_up=detector.warmed_up,
        mode=detector.mode,
        pending=detector.pending,
        rejected_in_a_row=stream.misfits,
        disorder=detector.disorder,
    )
