"""Connections that copy less, give up on a silent broker, and say why they failed."""

import ssl
import time
from functools import partial
from typing import Any

from kafka import errors
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.parser import KafkaProtocol

_REFUSALS = errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError


def _receive(sock: Any) -> tuple[bytes, Exception | None]:
    """All that has arrived. The original reads 4 kB a call, and drops what precedes a hang-up.

    That is how a broker refuses a login. The hang-up is seen again at the next call.
    """
    parts, cause = [], "socket disconnected"
    try:
        while part := sock.recv(2**20):
            parts.append(part)
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        return b"".join(parts), None
    except OSError as error:
        cause = str(error)
    return b"".join(parts), None if parts else errors.KafkaConnectionError(cause)


class _Frame:
    """A response, whose body is read in place. The original copies it twice."""

    def __init__(self, data: bytearray) -> None:
        self._view, self._position = memoryview(data), 0

    def read(self, count: int | None = None) -> bytes | memoryview:
        rest = self._view[self._position :]
        if count is None:
            return rest
        self._position += count
        return bytes(rest[:count])

    def seek(self, position: int) -> None:
        self._position = position


class _Parser(KafkaProtocol):  # type: ignore[misc]
    def _process_response(self, frame: bytearray) -> Any:
        return super()._process_response(_Frame(frame))


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    _failure: Exception | None = None  # since the last connection that succeeded

    def __init__(self, *args: Any, **config: Any) -> None:
        super().__init__(*args, **config)
        self.cluster.add_listener(self._leave_absent_brokers)

    def has_left(self, node_id: Any) -> bool:
        """Whether Kafka has taken this broker, or this coordinator's, out of the cluster."""
        present = {str(broker.node_id) for broker in self.cluster.brokers()}
        is_present = str(node_id).removeprefix("coordinator-") in present
        return not is_present and not self.cluster.is_bootstrap(node_id)

    def _leave_absent_brokers(self, _: Any) -> None:
        """A request to a frozen broker would wait out its timeout: for a join, five minutes."""
        for node_id, connection in list(self._conns.items()):
            if self.has_left(node_id):
                connection.close(errors.KafkaConnectionError("the broker has left the cluster"))

    def bootstrap(self, *args: Any, **options: Any) -> None:
        try:
            super().bootstrap(*args, **options)
        except errors.KafkaError as error:
            # The half-made client cannot be closed, and would leave its thread and sockets.
            self.close()
            self._net.close()
            if isinstance(error, errors.KafkaTimeoutError):
                cause = str(self._failure or "no answer").removeprefix("KafkaConnectionError: ")
                raise errors.KafkaConnectionError(cause) from None
            raise

    def get_connection(self, node_id: Any, *args: Any, **options: Any) -> Any:
        if self.cluster.is_bootstrap(node_id):
            self.raise_if_refused()
        is_new = node_id not in self._conns
        connection = super().get_connection(node_id, *args, **options)
        if is_new:
            connection.init_future.add_both(self._note, connection)
        return connection

    async def _build_transport(self, node: Any, timeout_at: float) -> Any:
        """The original waits for ever for a TLS handshake."""
        build, built = super()._build_transport, Future()

        async def attempt() -> None:
            try:
                built.success(await build(node, timeout_at))
            except Exception as error:
                built.failure(error)

        task = self._net.call_soon(attempt)
        try:
            transport = await self.wait_for(built, (timeout_at - time.monotonic()) * 1000)
        except errors.KafkaTimeoutError:
            self._net.cancel(task)
            raise errors.KafkaConnectionError("no answer") from None
        transport._sock_recv = partial(_receive, transport._sock)
        return transport

    def _note(self, connection: Any, outcome: Any) -> None:
        if not isinstance(outcome, Exception):
            self._failure, connection.parser.__class__ = None, _Parser
        elif self._failure is None or isinstance(outcome, _REFUSALS):
            self._failure = outcome

    def raise_if_refused(self) -> None:
        if isinstance(failure := self._failure, _REFUSALS):
            raise failure


class Network(KafkaNetClient):  # type: ignore[misc]
    """For the setting `kafka_client`."""

    def __init__(self, **config: Any) -> None:
        selector = NetworkSelector(**config)
        super().__init__(selector, _Connections(selector, **config))
