"""The times that docs/operations.md gives for a worker that cannot commit, on a made-up clock."""

from types import SimpleNamespace

import pytest

from streamcp_connectors.kafka.worker import health, retreat

SESSION = 30


class Worker:
    def __init__(self, monkeypatch):
        self.now = 1000.0
        for module in (health, retreat):
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.health = health.Health(patience=60)
        self.retreat = retreat.Retreat(self.health, SESSION)

    def seconds_until(self, done):
        """Whole seconds, or None after an hour."""
        for seconds in range(3600):
            if done():
                return seconds
            self.now += 1
        return None

    def stall(self):
        return self.seconds_until(lambda: self.retreat.is_due("member"))

    def rest(self):
        self.retreat.rest()
        return self.seconds_until(lambda: not self.retreat.is_resting())


@pytest.fixture
def worker(monkeypatch):
    return Worker(monkeypatch)


def test_each_try_lasts_three_sessions_and_the_rests_double_up_to_five_minutes(worker):
    rounds = [(worker.stall(), worker.rest()) for _ in range(6)]
    assert rounds == [(91, rest) for rest in (30, 60, 120, 240, 300, 300)]


def test_a_commit_brings_the_rest_back_to_one_session(worker):
    for _ in range(3):
        worker.stall()
        worker.rest()
    worker.now += 5
    worker.health.note_progress()
    assert (worker.stall(), worker.rest()) == (91, 30)


def test_a_worker_that_commits_never_leaves(worker):
    for _ in range(10):
        worker.now += 89
        assert not worker.retreat.is_due("member")
        worker.health.note_progress()


def test_a_long_restore_does_not_count(worker):
    assert not worker.retreat.is_due("member")
    worker.now += 50
    with worker.retreat.excused():
        worker.now += 500
    assert worker.stall() == 41
