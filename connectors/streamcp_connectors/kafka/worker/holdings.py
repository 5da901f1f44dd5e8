"""The partitions that a worker holds, kept in step with its group."""

import logging
import time
from typing import Any

from streamcp.settings import DetectorSettings
from streamcp_connectors.kafka.metrics import Metrics
from streamcp_connectors.kafka.settings import WorkerSettings
from streamcp_connectors.kafka.state.restore import identity_of
from streamcp_connectors.kafka.topics import Layout
from streamcp_connectors.kafka.worker.loader import Loader
from streamcp_connectors.kafka.worker.membership import Mark, Membership
from streamcp_connectors.kafka.worker.partition import Partition

log = logging.getLogger(__name__)


class Holdings:
    def __init__(self, settings: WorkerSettings, detector: DetectorSettings) -> None:
        self._settings, self._detector = settings, detector
        self.partitions: dict[int, Partition] = {}
        self.marks: dict[int, Mark | None] = {}  # what each partition's state builds on
        self.missing: set[int] = set()
        self.member: Any = None  # the generation in which all this was checked

    def live_streams(self) -> int:
        return sum(len(partition.streams) for partition in self.partitions.values())

    def check(self, member: Any, membership: Membership) -> None:
        """Keep what is still ours and that nobody else has committed to in the meantime."""
        assigned = membership.assigned()
        for number in list(self.partitions):
            if number not in assigned or membership.committed(number) != self.marks[number]:
                del self.partitions[number], self.marks[number]
        self.missing, self.member = assigned - self.partitions.keys(), member
        log.info("assigned", extra={"partitions": sorted(assigned), "kept": len(self.partitions)})

    def restore_one(
        self, membership: Membership, loader: Loader, layout: Layout, metrics: Metrics
    ) -> None:
        """One at a time, so that the group is not kept waiting."""
        number, started, settings = min(self.missing), time.monotonic(), self._settings
        identity = identity_of(
            settings.group, settings.input_topic, layout.input_id, self._detector
        )
        partition, mark = loader.load(number, membership, identity)
        self.partitions[number], self.marks[number] = partition, mark
        self.missing.remove(number)
        seconds = time.monotonic() - started
        metrics.restore_seconds.observe(seconds)
        facts = {"partition": number, "offset": partition.offset, "streams": len(partition.streams)}
        log.info("restored", extra=facts | {"seconds": round(seconds, 3)})

    def drop_all(self) -> None:
        self.partitions, self.marks, self.member = {}, {}, None
