"""Taking a partition over: its state, and the offset to go on from."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from kafka import errors

from streamcp.errors import StateError
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.state.identity import ForeignStateError
from streamcp_connectors.kafka.state.journal import Journal
from streamcp_connectors.kafka.state.restore import Saved, restore
from streamcp_connectors.kafka.topics import offset_range
from streamcp_connectors.kafka.worker.membership import Mark, Membership
from streamcp_connectors.kafka.worker.partition import Partition, Rules
from streamcp_connectors.kafka.worker.reader import Reader

log = logging.getLogger(__name__)

_STALL_SECONDS = 15


class Loader:
    def __init__(
        self, connection: Connection, admin: Any, rules: Rules, on_progress: Callable[[], None]
    ) -> None:
        self._connection, self._admin, self._rules = connection, admin, rules
        self._settings, self._on_progress = rules.settings, on_progress

    def load(
        self, number: int, membership: Membership, identity: dict[str, Any]
    ) -> tuple[Partition, Mark | None]:
        """The partition, and the group's committed offset on which its state builds."""
        mark = membership.committed(number)
        records = self._live_records(number)
        keys, may_discard = list(records), self._settings.discard_unusable_state
        try:
            saved = restore(records, identity, self._on_progress, may_discard)
            if mark and saved.journal.page < mark.page:
                raise StateError("it is missing, or older than the group's offset")
        except StateError as error:
            if membership.committed(number) != mark:  # we were evicted, and read a moving target
                raise errors.KafkaError("another worker has taken the partition over") from None
            saved = self._without_state(number, error, identity)
            saved.journal.page = mark.page if mark else 0
            saved.journal.deletions = [(key, None) for key in keys]
        partition = Partition(number, self._rules, saved, self._first_offset(number, saved, mark))
        for stream in saved.to_restart:
            partition.end(stream, "settings_changed")
        return partition, mark

    def _first_offset(self, number: int, saved: Saved, mark: Mark | None) -> int:
        """The state's own offset, which outlives the group's, unless an operator has set one."""
        if saved.offset is None:
            topic = self._settings.input_topic
            return mark.offset if mark else offset_range(self._admin, topic, number).start
        if mark and not mark.page and mark.offset != saved.offset:
            moved = {"partition": number, "saved": saved.offset, "offset": mark.offset}
            log.warning("following an offset that was moved by hand", extra=moved)
            return mark.offset
        return saved.offset

    def keep_in_range(self, partition: Partition) -> None:
        """Move an offset that the input no longer holds to the nearest one that it does."""
        held = offset_range(self._admin, self._settings.input_topic, partition.number)
        offset = min(max(partition.offset, held.start), held.stop)
        if offset != partition.offset:
            log.error(
                "retention deleted records before they were read"
                if offset > partition.offset
                else "the input ends before the committed offset",
                extra={"partition": partition.number, "wanted": partition.offset, "offset": offset},
            )
            partition.outbox.skipped += max(offset - partition.offset, 0)
            partition.offset = offset

    def _without_state(self, number: int, error: StateError, identity: dict[str, Any]) -> Saved:
        if isinstance(error, ForeignStateError):
            raise error
        if not self._settings.discard_unusable_state:
            raise StateError(
                f"cannot use the state in partition {number} of {self._settings.state}: {error}. "
                "To restart its streams from the committed offset, add --discard-unusable-state; "
                "to read the input anew, choose a new --group"
            ) from None
        log.error("discarding unusable state", extra={"partition": number, "cause": str(error)})
        return Saved({}, Journal(identity), None)

    def _live_records(self, number: int) -> dict[bytes, bytes]:
        """The last value of each key.

        It reads to the very end, waiting out open transactions: a dead worker's may hide state
        that was committed after it. It goes by position, since the last offset is never a record.
        """
        held = offset_range(self._admin, self._settings.state, number)
        records: dict[bytes, bytes] = {}
        if not held:
            return records
        with closing(Reader(self._connection, self._settings.state, least_bytes=1)) as reader:
            reader.start({number: held.start})
            position, moved = held.start, time.monotonic()
            while position < held.stop:
                for record in reader.poll().get(number, ()):
                    if record.value is None:
                        records.pop(record.key or b"", None)
                    else:
                        records[record.key or b""] = record.value
                if (reached := reader.position(number)) > position:
                    position, moved = reached, time.monotonic()
                elif time.monotonic() - moved > _STALL_SECONDS:
                    raise errors.KafkaTimeoutError("the state topic has an open transaction")
                self._on_progress()
        return records
