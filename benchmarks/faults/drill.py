"""One group of workers under load, and the faults that can be done to the workers themselves."""

import random
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self
from uuid import uuid4

from benchmarks.faults.load import PARTITIONS, Load, Verdict
from benchmarks.faults.process import WorkerProcess, wait_until
from benchmarks.faults.testbed import Testbed
from benchmarks.faults.trapped import STEPS
from streamcp_connectors.kafka.broker import Broker
from streamcp_connectors.kafka.clients import BrokerError, open_admin
from streamcp_connectors.kafka.plain import read_topic
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic

_EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": "3000",
    "min.cleanable.dirty.ratio": "0.01",
    "delete.retention.ms": "120000",
}


class Drill:
    """Each fault starts from one working worker, and returns when one has published again."""

    PATIENCE = 300
    worker: WorkerProcess

    def __init__(
        self, kafka: Broker | Testbed, seed: int, *flags: object, without: str = ""
    ) -> None:
        """`flags` go to the workers. `without` names a guard that `trapped` takes away."""
        self._kafka, self._flags, self._without = kafka, flags, without
        self.name, self._random = f"drill-{uuid4().hex[:8]}", random.Random(seed)
        self._connection = Connection(bootstrap_servers=kafka.bootstrap_servers)
        self._load = Load(self._connection, self.name, seed)

    def __enter__(self) -> Self:
        create_topic(self._connection, f"{self.name}-in", PARTITIONS)
        with ExitStack() as self._stack:
            self._sending = self._stack.enter_context(ThreadPoolExecutor(1)).submit(self._load.run)
            self._stack.callback(self._load.stop.set)
            self.go_on_with(self._start())
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def go_on_with(self, worker: WorkerProcess) -> None:
        worker.until_counted("events_total", worker.metrics()["events_total"] + 1, self.PATIENCE)
        self.worker = worker

    def until_caught_up(self) -> None:
        """Wait until as many records are committed as have been sent by now, by a sole worker."""
        self.worker.until_counted("records_total", self._load.records_sent, self.PATIENCE)

    def newcomer(self) -> WorkerProcess:
        """A worker of another group, with no input."""
        return WorkerProcess(self._kafka.bootstrap_servers, f"new-{self.name}")

    def verdict(self) -> Verdict:
        """Stop the load, let a last worker catch up, and judge the output."""
        self._load.stop.set()
        self._sending.result()
        self._retire(self.worker)
        last = self._start("--idle-exit", 0.5)
        if last.wait():
            raise RuntimeError(last.stderr)
        return self.verdict_so_far()

    def verdict_so_far(self) -> Verdict:
        """Judge the output as it stands. What is still to come counts as lost."""
        return self._load.judge()

    def _start(self, *flags: object) -> WorkerProcess:
        worker = WorkerProcess(
            self._kafka.bootstrap_servers,
            self.name,
            *("--client-option", f"client_id={self.name}", *self._flags, *flags),
            module="benchmarks.faults.trapped",
            environment={"WITHOUT": self._without},
        )
        return self._stack.enter_context(worker)

    def _retire(self, worker: WorkerProcess) -> None:
        if worker.stop():
            raise RuntimeError(worker.stderr)


class WorkerDrill(Drill):
    """Its workers have a short session, as each fault must wait that out."""

    def __init__(self, kafka: Broker | Testbed, seed: int, without: str = "") -> None:
        super().__init__(kafka, seed, "--session-timeout", 3, without=without)

    def __enter__(self) -> Self:
        with open_admin(self._connection) as admin:
            state = {"num_partitions": PARTITIONS, "configs": _EAGER_COMPACTION}
            admin.create_topics({f"{self.name}-state": state})
        return super().__enter__()

    def kill(self, step: str | None = None) -> None:
        """SIGKILL at a step of a commit, or at a random moment."""
        self._strike(signal.SIGKILL, step)
        self.worker.wait()
        self.go_on_with(self._start())

    def freeze(self, step: str | None = None) -> None:
        """Stop a worker until another has taken over and published, then let it go on."""
        frozen = self.worker
        self._strike(signal.SIGSTOP, step)
        self.go_on_with(self._start())
        joins = len(frozen.logged("ready"))
        frozen.process.send_signal(signal.SIGCONT)
        frozen.until(lambda: len(frozen.logged("ready")) > joins, "it joined again", self.PATIENCE)
        self._retire(self.worker)
        self.go_on_with(frozen)

    def scale(self) -> None:
        """From one worker to three, and back to one of them."""
        workers = [self.worker, self._start(), self._start()]
        for worker in workers[::-1]:
            self.go_on_with(worker)
        self._random.shuffle(workers)
        for worker in workers[1:]:
            self._retire(worker)
        self.go_on_with(workers[0])

    def restore_after_compaction(self) -> None:
        """Wait until Kafka has removed state that is there now, then make a worker restore."""
        before = self._state_offsets()
        wait_until(lambda: before - self._state_offsets(), "compaction", self.PATIENCE)
        self.kill()

    def faults(self) -> dict[str, Callable[[], None]]:
        return {
            "SIGKILL at a random moment": self.kill,
            "SIGKILL inside a commit": lambda: self.kill(self._random.choice(STEPS)),
            "frozen at a random moment": self.freeze,
            "frozen inside a commit": lambda: self.freeze(self._random.choice(STEPS)),
            "scaled 1 -> 3 -> 1": self.scale,
            "restored after compaction": self.restore_after_compaction,
        }

    def _strike(self, fault: signal.Signals, step: str | None) -> None:
        worker = self.worker
        if step is None:
            time.sleep(self._random.random())
            worker.process.send_signal(fault)
            return
        sprung = len(worker.logged("trapped"))
        assert worker.process.stdin
        worker.process.stdin.write(f"{fault.name} {step}\n".encode())
        worker.process.stdin.flush()
        worker.until(lambda: len(worker.logged("trapped")) > sprung, "the trap sprang")

    def _state_offsets(self) -> set[tuple[int, int]]:
        try:
            polls = read_topic(self._connection, f"{self.name}-state")
            return {(record.partition, record.offset) for records in polls for record in records}
        except BrokerError:  # another drill has struck a broker
            return self._state_offsets()
