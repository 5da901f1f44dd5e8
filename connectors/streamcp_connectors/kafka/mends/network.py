"""Connections that copy less, and say why they failed: the originals only log that and retry."""

import ssl
from functools import partial
from typing import Any

from kafka import errors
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

    async def _build_transport(self, *args: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*args, **options)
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
