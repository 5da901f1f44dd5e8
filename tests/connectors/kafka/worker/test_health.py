from urllib.error import HTTPError

import pytest

from benchmarks.faults.process import get
from streamcp import SettingsError
from streamcp_connectors.kafka.metrics import Metrics
from streamcp_connectors.kafka.worker import health


def statuses(port, paths=("/healthz", "/readyz")):
    def status(path):
        try:
            return 200 if get(port, path) else None
        except HTTPError as error:
            return error.code

    return [status(path) for path in paths]


def test_both_routes_fail_when_the_loop_is_stuck(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(health.time, "monotonic", lambda: now[0])
    loop = health.Health(patience=60)
    with health.serve(("127.0.0.1", 0), loop, Metrics().registry) as port:
        assert statuses(port) == [200, 503]
        loop.working = True
        assert statuses(port) == [200, 200]
        now[0] = 21
        assert statuses(port) == [200, 503], "the loop turns, and nothing commits"
        now[0] = 61
        loop.note_progress()
        assert statuses(port) == [503, 503]
        loop.beat()
        assert statuses(port, ["/healthz", "/metrics?x", "/other"]) == [200, 200, 404]


def test_a_port_in_use_is_named():
    parts = health.Health(60), Metrics().registry
    with (
        health.serve(("127.0.0.1", 0), *parts) as port,
        pytest.raises(SettingsError, match=f"{port}.*--metrics-port"),
        health.serve(("127.0.0.1", port), *parts),
    ):
        pass
