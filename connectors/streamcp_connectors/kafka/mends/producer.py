"""A producer whose transactions give up. The originals wait for ever for an absent broker."""

from typing import Any

from kafka import KafkaProducer, errors


class Producer(KafkaProducer):  # type: ignore[misc]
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
