"""Connections that say why they failed. The original only logs that, and tries again."""

from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

_REFUSALS = errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError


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
            connection.init_future.add_both(self._note)
        return connection

    def _note(self, outcome: Any) -> None:
        if not isinstance(outcome, Exception):
            self._failure = None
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
