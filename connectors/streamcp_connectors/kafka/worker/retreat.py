"""When a worker that cannot progress should leave its group, and for how long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from streamcp_connectors.kafka.worker.health import Health

# Three sessions outlast the worst that passes by itself: a dead worker's open transaction, or two
# of our own that time out before the third is made smaller.
_SESSIONS, _LEAST_SECONDS = 3, 20
_LONGEST_REST_SECONDS = 300


class Retreat:
    def __init__(self, health: Health, session_timeout: float) -> None:
        self._health, self._first_rest = health, session_timeout
        self._patience = max(_SESSIONS * session_timeout, _LEAST_SECONDS)
        self._last_rest = self._back_at = 0.0
        self._member_id = ""
        self.start_over()

    def start_over(self) -> None:
        self._trying_since = time.monotonic()

    @contextmanager
    def excused(self) -> Iterator[None]:
        """Time that goes into a successful restore does not count: another would need it too."""
        started, tried = time.monotonic(), self._seconds_in_vain()
        yield
        self._trying_since = max(self._trying_since, started - tried) + time.monotonic() - started

    def is_due(self, member_id: str) -> bool:
        if member_id != self._member_id:
            self._member_id = member_id
            self.start_over()
        return self._seconds_in_vain() > self._patience

    def rest(self) -> float:
        """Begin a rest, twice as long as the last if nothing has committed since that."""
        in_vain = self._health.stalled_seconds() > time.monotonic() - self._back_at
        seconds = max(2 * self._last_rest * in_vain, self._first_rest)
        self._last_rest = min(seconds, _LONGEST_REST_SECONDS)
        self._trying_since = self._back_at = time.monotonic() + self._last_rest
        return self._last_rest

    def is_resting(self) -> bool:
        return time.monotonic() < self._back_at

    def _seconds_in_vain(self) -> float:
        return min(self._health.stalled_seconds(), time.monotonic() - self._trying_since)
