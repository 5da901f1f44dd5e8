"""Consumers that join their group reliably, and read whatever Kafka holds."""

from typing import Any

from kafka import KafkaConsumer, errors
from kafka.consumer.fetcher import Fetcher


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        # Compaction can leave a transaction marker as an empty batch, on which the original raises.
        marker = next(iter(batch), None) if batch.is_control_batch else None
        return marker is not None and bool(marker.abort)


class _Batches(_Records):
    """One partition's share of a fetch, as the committed batches, still packed."""

    next_fetch_offset: int

    def __init__(self, fetch_offset: int, partition: Any, batches: Any, **options: Any) -> None:
        super().__init__(fetch_offset, partition, batches, **options)
        self._batches = batches
        self.bytes_read = batches.size_in_bytes()  # with any, the partition waits for its next turn

    def take(self, n: int) -> list[Any]:
        taken = []
        for batch in self._batches:
            if batch.magic < 2 or not batch.validate_crc():
                raise errors.CorruptRecordError(
                    f"{self.topic_partition} is damaged at offset {self.next_fetch_offset}, or "
                    "has the message format from before Kafka 0.11"
                )
            if not (batch.is_transactional and self._is_hidden(batch)):
                taken.append(batch)
            self.next_fetch_offset, self.leader_epoch = batch.next_offset, batch.leader_epoch
            if len(taken) >= n:
                return taken
        self.drain()
        return taken

    def _is_hidden(self, batch: Any) -> bool:
        """Whether a transaction's batch is its closing marker, or was aborted."""
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if self._contains_abort_marker(batch):
            self.aborted_producer_ids.discard(batch.producer_id)
        return bool(batch.is_control_batch or self._is_batch_aborted(batch))


class Consumer(KafkaConsumer):  # type: ignore[misc]
    _records_class: type = _Records

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._fetcher.PartitionRecords = self._records_class

    def poll(self, timeout_ms: float) -> Any:
        self._manager.raise_if_refused()  # else a revoked password looks like a quiet topic
        return super().poll(timeout_ms)

    def attend_group(self, seconds: float) -> bool:
        """The group's half of `poll`: return at once if settled, else wait for the rebalance.

        `poll` cannot serve: a short one abandons the join, and a long one waits for records too.
        """
        self._manager.raise_if_refused()
        coordinator = self._coordinator.coordinator_id
        if coordinator and self._manager.has_left(coordinator):  # a join would try it for ever
            self._coordinator.coordinator_dead("it has left the cluster")
        settled = bool(self._coordinator.poll(timeout_ms=seconds * 1000))
        if self._coordinator.rebalance_in_progress():
            self._coordinator.request_rejoin()  # else a join for new partitions is never completed
        return settled

    def has_coordinator(self) -> bool:
        return not self._coordinator.coordinator_unknown()

    def committed(self, partition: Any, **options: Any) -> Any:
        # The original answers from the request of a call that timed out, however long ago.
        self._coordinator._offset_fetch_futures.clear()
        return super().committed(partition, **options)


class BatchConsumer(Consumer):
    """Polls give batches, for `batches.unpack`. It must be set to `read_committed`."""

    _records_class = _Batches
