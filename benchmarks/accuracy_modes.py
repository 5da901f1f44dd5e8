"""How well modes are recognised: python -m benchmarks.accuracy_modes"""

from collections import Counter
from collections.abc import Callable

import numpy as np

import streamcp
from benchmarks.machines import Machine, dense, ladder, off_and_on, sparse, tally
from benchmarks.report import Table, arguments, selected

MACHINES = {
    "1 channel, levels 2 apart": Machine(ladder(2)),
    "1 channel, levels 10 apart": Machine(ladder(10)),
    "4 channels, one moves by 1.5": Machine(sparse(4, 1.5)),
    "4 channels, one moves by 5": Machine(sparse(4, 5)),
    "8 channels, all move by about 3": Machine(dense(8, 2)),
    "100 channels, one moves by 3": Machine(sparse(100, 3)),
    "100 channels, all move by about 0.5": Machine(dense(100, 0.35)),
    "states 4 apart, entered by jumps of 100": Machine(off_and_on),
    "noise correlated 0.7 in time": Machine(sparse(4, 5), correlation=0.7),
    "a shared noise of 5, one of 12 moves by 4": Machine(sparse(12, 4), shared=5),
    "visits scatter by 0.5": Machine(dense(8, 2), scatter=0.5),
    "1 channel, trend of 1 in 1,000 rows": Machine(ladder(6), trend=0.001),
    "8 channels, trend of 1 in 1,000 rows": Machine(dense(8, 2), trend=0.001),
    "20 channels, one moves, the same trend": Machine(sparse(20, 5), trend=0.001),
    "8 channels, trend of 5 in 1,000 rows": Machine(dense(8, 4), trend=0.005),
    "4 channels, wander of 1 in 1,000 rows": Machine(sparse(4, 6), wander=0.03),
    "8 channels, ramps of 20 rows": Machine(dense(8, 3), ramp=20),
    "8 channels, ramps of 100 rows": Machine(dense(8, 3), ramp=100),
    "1 channel, ramps of 100 rows": Machine(ladder(10), ramp=100),
    "two levels, quiet or 3 times as loud": Machine(dense(4, 4), louder=3),
}
EASY = {
    "1 channel, levels 10 apart",
    "4 channels, one moves by 5",
    "100 channels, one moves by 3",
    "1 channel, trend of 1 in 1,000 rows",
}
"""Run only when named, since a harder machine of each kind is in the table."""


def measure(machine: Machine, find: Callable, streams: int, seed: int = 0) -> dict[str, float]:
    """The shares of changes with an event, of returns recognised, and of first visits told."""
    counts: Counter[str] = Counter()
    for rng in np.random.default_rng(seed).spawn(streams):
        samples, starts, states = machine.run(rng)
        counts += tally(find(samples, watch_spread=machine.louder != 1), starts, states)
    return {
        "found": (counts["returns"] + counts["firsts"]) / counts["changes"],
        "returns": counts["recognised"] / counts["returns"],
        "firsts": counts["new"] / counts["firsts"],
    }


if __name__ == "__main__":
    parser = arguments(__doc__, sides=())
    parser.add_argument("--streams", type=int, default=30, help="machines for each row")
    options, finds = parser.parse_args(), [streamcp.detect, streamcp.segment]
    table = Table("machine", "found", "returns", "first visits")
    rows = options.rows or [name for name in MACHINES if name not in EASY]
    for name in selected(parser, MACHINES, rows):
        live, whole = (measure(MACHINES[name], find, options.streams) for find in finds)
        table.add(name, *(f"{live[key]:.2f} ({whole[key]:.2f})" for key in live))
