"""The time from the confirming sample's arrival until its event can be read, at half load."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import numpy as np
import orjson

from benchmarks.faults.process import WorkerProcess
from benchmarks.report import Table
from benchmarks.worker.fleet import Fleet, Topics
from streamcp_connectors.kafka.plain import read_topic

_FLEET, _BACKLOG, _SECONDS = Fleet(1000, 12), 400, 30


def _listen(topics: Topics, done: Event) -> list[tuple[int, float]]:
    """For each event: the row that confirmed it, and when a `read_committed` reader had it."""
    heard = []
    with closing(read_topic(topics.connection, topics.output, follow=True)) as polls:
        for records in polls:
            now = time.monotonic()
            heard += [(orjson.loads(r.value)["confirmed_index"] - 1, now) for r in records]
            if done.is_set():
                break
    return heard


def _full_rate(worker: WorkerProcess) -> float:
    """Samples a second while the worker clears its backlog."""
    worker.until_ready()
    start = time.monotonic()
    worker.until_counted("samples_total", _FLEET.streams * _BACKLOG)
    return _FLEET.streams * _BACKLOG / (time.monotonic() - start)


def half_load(servers: str, table: Table) -> None:
    with Topics(servers) as topics, ThreadPoolExecutor(1) as pool:
        topics.fill(_FLEET, range(_BACKLOG))
        with WorkerProcess(servers, topics.name) as worker:
            rate, sent, done = _full_rate(worker) / 2, {}, Event()
            listening = pool.submit(_listen, topics, done)
            try:
                time.sleep(2)
                start, rounds = time.monotonic(), int(_SECONDS * rate / _FLEET.streams)
                for row in range(_BACKLOG, _BACKLOG + rounds):
                    # The time that a row is due, so that a sender that lags counts against us.
                    sent[row] = start + (row - _BACKLOG) * _FLEET.streams / rate
                    time.sleep(max(sent[row] - time.monotonic(), 0))
                    topics.send(_FLEET.record(stream, row) for stream in range(_FLEET.streams))
                worker.until_counted("samples_total", _FLEET.streams * (_BACKLOG + rounds))
                time.sleep(2)
            finally:
                done.set()
    delays = [now - sent[row] for row, now in listening.result() if row in sent]
    median, worst = np.percentile(delays, [50, 99])
    table.add(
        f"latency of {len(delays):,} events at {round(rate, -3):,.0f} JSON samples a second",
        f"median {median:.2f} s, 99th percentile {worst:.2f} s",
    )
