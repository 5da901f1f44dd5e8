"""Every place where we reach inside kafka-python 3.0, and why."""

from typing import Any

from kafka import KafkaConsumer, KafkaProducer, errors
from kafka.consumer.fetcher import Fetcher


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        # Compaction can leave a transaction marker as an empty batch, on which the original raises.
        marker = next(iter(batch), None) if batch.is_control_batch else None
        return marker is not None and bool(marker.abort)


class Consumer(KafkaConsumer):  # type: ignore[misc]
    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._fetcher.PartitionRecords = _Records

    def attend_group(self, seconds: float) -> bool:
        """The group's half of `poll`: return at once if settled, else wait for the rebalance.

        `poll` cannot serve: a short one abandons the join, and a long one waits for records too.
        """
        settled = bool(self._coordinator.poll(timeout_ms=seconds * 1000))
        if self._coordinator.rebalance_in_progress():
            self._coordinator.request_rejoin()  # else a join for new partitions is never completed
        return settled


class Producer(KafkaProducer):  # type: ignore[misc]
    """A producer whose transactions give up. The originals wait for ever for an absent broker."""

    def send_offsets_within(self, seconds: float, offsets: Any, member: Any) -> None:
        self._await(seconds, self._transaction_manager.send_offsets_to_transaction(offsets, member))

    def commit_within(self, seconds: float) -> None:
        self._await(seconds, self._transaction_manager.begin_commit())

    def _await(self, seconds: float, result: Any) -> None:
        self._sender.wakeup()
        if not result.wait(timeout_ms=seconds * 1000):
            raise errors.KafkaTimeoutError("the transaction coordinator did not answer")

    def abandon(self) -> None:
        """Close without waiting. `close` raises, and stays open, while records are undelivered."""
        self._unregister_cleanup()
        self._closed = True
        self._sender.force_close()
