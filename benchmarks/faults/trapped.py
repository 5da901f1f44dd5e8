"""`streamcp` with a trap, so that faults also strike at the worst moments of a commit.

A line `SIGNAL STEP` on stdin makes the process signal itself at that step of its next commit that
holds events. WITHOUT=GUARD in the environment takes one of the `GUARDS` away.
"""

import logging
import os
import signal
import sys
from threading import Thread
from typing import Any

from streamcp.cli.app import main
from streamcp_connectors.kafka.patches import Network, Producer, ProducerNetwork
from streamcp_connectors.kafka.worker.transaction import Transactions

STEPS = ("before-records", "before-offsets", "before-commit", "after-commit")
GUARDS = ("fencing", "single-sending")
"""Commits carry the group's generation; a step of a commit is never sent twice."""


class Trap:
    def __init__(self) -> None:
        self.orders: dict[str, str] = {}
        self.has_events = False

    def listen(self) -> None:
        for line in sys.stdin.buffer.raw:  # type: ignore[attr-defined]
            name, step = line.decode().split()
            self.orders[step] = name

    def reach(self, step: str) -> None:
        if self.has_events and (name := self.orders.pop(step, None)):
            logging.getLogger("streamcp_connectors").info("trapped")
            os.kill(os.getpid(), signal.Signals[name])


def set_trap(without: str) -> None:
    trap, unfenced = Trap(), without == "fencing"
    if without == "single-sending":
        ProducerNetwork.send = Network.send
    commit, send_offsets = Transactions.commit, Producer.send_offsets_within

    def trapped_commit(self: Any, works: Any, *rest: Any) -> None:
        trap.has_events = any(work.outbox.events for work in works)
        trap.reach("before-records")
        commit(self, works, *rest)
        trap.reach("after-commit")

    def trapped_offsets(self: Any, seconds: float, offsets: Any, member: Any) -> None:
        trap.reach("before-offsets")
        send_offsets(self, seconds, offsets, member.group_id if unfenced else member)
        trap.reach("before-commit")

    Transactions.commit = trapped_commit  # type: ignore[method-assign,assignment]
    Producer.send_offsets_within = trapped_offsets  # type: ignore[method-assign]
    Thread(target=trap.listen, daemon=True).start()


if __name__ == "__main__":
    set_trap(os.environ.get("WITHOUT", ""))
    main()
