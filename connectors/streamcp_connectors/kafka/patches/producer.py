"""A producer whose transactions fail, where the original waits for ever or sends a step twice."""

from typing import Any

from kafka import KafkaProducer, errors
from kafka.future import Future
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    TxnOffsetCommitRequest,
)

from streamcp_connectors.kafka.patches.network import Network

_STEPS = AddPartitionsToTxnRequest, AddOffsetsToTxnRequest, TxnOffsetCommitRequest, EndTxnRequest
_LEAST_POLL_MS = 2


class ProducerNetwork(Network):
    def send(self, node_id: Any, request: Any, **options: Any) -> Any:
        """Fail the transaction if a step goes unanswered. The original sends it again.

        The first copy may still be on its way, and would act on the next transaction, which has
        the same epoch (KIP-890). A new producer gets a new epoch, so Kafka refuses the copy.
        """
        sent = super().send(node_id, request, **options)
        if not isinstance(request, _STEPS):
            return sent
        answer, step = Future(), type(request).__name__
        sent.add_callback(answer.success)
        sent.add_errback(lambda cause: answer.failure(errors.KafkaError(f"{step}: {cause}")))
        return answer

    def await_ready(self, node_id: Any, **options: Any) -> bool:
        try:
            return bool(super().await_ready(node_id, **options))
        except errors.KafkaConnectionError:
            return False  # on an exception the sender drops the request that it was about to send

    def poll(self, timeout_ms: float, future: Any = None) -> Any:
        # The sender spins with a timeout of 0 while a broker throttles it, or does not answer.
        return super().poll(max(timeout_ms, _LEAST_POLL_MS), future)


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
