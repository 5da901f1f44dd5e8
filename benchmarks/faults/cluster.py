"""Faults of a replicated cluster and of the way to it. The worker has its default settings."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from kafka import errors

from benchmarks.faults.drill import Drill
from benchmarks.faults.relay import HARMS, STEPS, Trap
from benchmarks.faults.testbed import Testbed

ROLES = (
    "input's leader",
    "state's leader",
    "output's leader",
    "group's coordinator",
    "transaction's coordinator",
)
_QUOTA, _BACKLOG_BYTES, _THROTTLED_BYTES = 40_000, 14_000_000, 1_000_000


class NetworkDrill(Drill):
    _kafka: Testbed

    def harm(self, step: str, harm: str, arrives_before: str | None = None) -> None:
        """Do one of the relay's `HARMS` to one of its `STEPS`."""
        network, moment = self._kafka.network, arrives_before or self._random.choice([*STEPS][1:])
        trap = network.arm(Trap(self.name, step, harm, moment))
        if step == "InitProducerId":  # only a failed commit leads to one
            network.arm(Trap(self.name, "AddOffsetsToTxn", "reset before"))
        self.worker.until(trap.done.is_set, "the trap sprang", self.PATIENCE)
        self.go_on_with(self.worker)

    def faults(self) -> dict[str, Callable[[], None]]:
        kinds = {f"{s}: {harm}": partial(self.harm, s, harm) for s in STEPS for harm in HARMS}
        return kinds | {"EndTxn: late": partial(self.harm, "EndTxn", "late", "Produce")}


class ClusterDrill(Drill):
    _kafka: Testbed

    def __init__(self, kafka: Testbed, seed: int) -> None:
        super().__init__(kafka, seed)
        self.outages: dict[str, list[float]] = defaultdict(list)
        """Seconds from each fault until all that had been sent by then, and more, was committed."""
        self.starts: list[float] = []
        """Seconds until a new worker was ready, that was started as a broker froze."""

    def kill_broker(self, role: str, elsewhere: bool = False, gracefully: bool = False) -> None:
        """The broker returns once the worker has got on without it."""
        number, struck = self._holder(role), time.monotonic()
        self._kafka.stop(number, gracefully)
        self._time_outage("shut down" if gracefully else "killed", struck)
        self._kafka.start(number, elsewhere)
        self._heal()

    def freeze_broker(self, role: str) -> None:
        """Meanwhile a worker of another group must start, and get to work."""
        broker, struck = self._kafka.brokers[self._holder(role)], time.monotonic()
        broker.freeze()
        started = time.time()
        try:
            with self.newcomer() as newcomer:
                self._time_outage("frozen", struck)
                newcomer.until_ready()
                ready = datetime.fromisoformat(newcomer.logged("ready")[0]["time"]).timestamp()
                self.starts.append(ready - started)
        finally:
            broker.thaw()
        self._heal()

    def add_partition(self) -> None:
        """A new stream fills it at once."""
        total = self._load.partitions + 1

        def grow(admin: Any) -> None:
            with suppress(errors.InvalidPartitionsError):  # an unanswered attempt has done it
                admin.create_partitions({f"{self.name}-in": total})

        self._kafka.ask(grow)
        self._load.add_partition()
        self.worker.until_counted("partitions", total, self.PATIENCE)
        self.until_caught_up()

    def throttle(self) -> None:
        """A backlog of 14 MB under a quota of 40 kB/s, which is lifted once 1 MB has committed."""
        self._kafka.limit(self.name, _QUOTA)
        before = self.worker.metrics()["input_bytes_total"]
        self._load.flood(_BACKLOG_BYTES)
        self.worker.until_counted("input_bytes_total", before + _THROTTLED_BYTES, self.PATIENCE)
        self._kafka.limit(self.name, None)
        self.until_caught_up()

    def faults(self) -> dict[str, Callable[[], None]]:
        def any_role(**how: bool) -> None:
            self.kill_broker(self._random.choice(ROLES), **how)

        return {
            **{f"{role} killed": partial(self.kill_broker, role) for role in ROLES},
            **{f"{role} frozen": partial(self.freeze_broker, role) for role in ROLES},
            "broker restarted": partial(any_role, gracefully=True),
            "broker killed and moved": partial(any_role, elsewhere=True),
            "partition added": self.add_partition,
            "produce quota": self.throttle,
        }

    def _time_outage(self, kind: str, struck: float) -> None:
        time.sleep(1)  # so that records which no broker had taken before the fault count too
        self.until_caught_up()
        self.outages[kind].append(seconds := time.monotonic() - struck)
        print(f"caught up {seconds:.1f} s after a broker was {kind}", file=sys.stderr, flush=True)

    def _heal(self) -> None:
        self._kafka.until_whole()
        self.go_on_with(self.worker)

    def _holder(self, role: str) -> int:
        time.sleep(self._random.random())
        if topic := {"input": "in", "state": "state", "output": "out"}.get(role.split("'")[0]):
            [found] = self._kafka.ask(lambda admin: admin.describe_topics([f"{self.name}-{topic}"]))
            return int(self._random.choice(found["partitions"])["leader_id"])
        if role.startswith("group"):
            return self._kafka.coordinator_of(self.name)
        [number] = [
            number
            for number, listed in self._kafka.ask(lambda admin: admin.list_transactions()).items()
            if any(found.transactional_id.startswith(f"{self.name}-") for found in listed)
        ]
        return number
