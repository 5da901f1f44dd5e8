"""The worker's seat in its consumer group. This client fetches no records."""

import re
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.structs import MemberState

from streamcp_connectors.kafka.clients import open_client
from streamcp_connectors.kafka.mends import Consumer
from streamcp_connectors.kafka.settings import Connection, WorkerSettings

_PATIENCE_MS = 1000


class Mark(NamedTuple):
    """A committed offset. Our commits note their journal page beside it; other tools' do not."""

    offset: int
    note: str

    @classmethod
    def of(cls, offset: int, page: int) -> "Mark":
        return cls(offset, f"streamcp page {page}")

    @property
    def page(self) -> int:
        found = re.fullmatch(r"streamcp page (\d+)", self.note)
        return int(found[1]) if found else 0


class Membership:
    def __init__(self, connection: Connection, settings: WorkerSettings) -> None:
        self._topic = settings.input_topic
        session_ms = int(settings.session_timeout * 1000)
        self._consumer = open_client(
            Consumer,
            connection,
            group_id=settings.group,
            enable_auto_commit=False,
            isolation_level="read_committed",  # `committed` waits out open transactions
            partition_assignment_strategy=(StickyPartitionAssignor,),
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            max_poll_interval_ms=max(300_000, 3 * session_ms),
        )
        self._consumer.subscribe([self._topic])
        # This makes the client learn the topic. Otherwise its first rebalance assigns nothing.
        self._consumer.beginning_offsets([TopicPartition(self._topic, 0)])

    def attend(self) -> Any:
        """Who we are in the group. None while it rebalances or Kafka is away: ask again at once."""
        if not self._consumer.attend_group(_PATIENCE_MS / 1000):
            return None
        member = self._consumer.group_metadata()
        return member if member.state == MemberState.STABLE else None

    def assigned(self) -> set[int]:
        return {assigned.partition for assigned in self._consumer.assignment()}

    def committed(self, partition: int) -> Mark | None:
        """Raises a timeout while an open transaction may still move the offset."""
        found = self._consumer.committed(
            TopicPartition(self._topic, partition), metadata=True, timeout_ms=5 * _PATIENCE_MS
        )
        return Mark(found.offset, found.metadata or "") if found else None

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2 * _PATIENCE_MS)
