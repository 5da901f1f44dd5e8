"""How well modes are recognised: python -m benchmarks.accuracy_modes"""

import gzip
import json
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from math import comb
from pathlib import Path

import numpy as np

import streamcp
from benchmarks.machines import Machine, dense, ladder, off_and_on, sparse, tally
from benchmarks.recordings import DATA, load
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
PHONES = ("hapt", "motionsense", "hasc", "uschad", "forth")
_EVERY = 10  # Of the samples, for the Rand index.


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


def rand_index(bouts: list[list], events: list[streamcp.ChangePoint]) -> float:
    """The adjusted Rand index of the labelled activities and the modes, over the samples."""
    modes = [0] + [event.mode.after for event in events]
    starts = [event.index for event in events]
    pairs = [
        (activity, modes[bisect_right(starts, sample)])
        for activity, start, end in bouts
        for sample in range(start, end, _EVERY)
    ]
    both, theirs, ours = (
        sum(comb(count, 2) for count in Counter(side).values())
        for side in (pairs, *zip(*pairs, strict=True))
    )
    chance = ours * theirs / comb(len(pairs), 2)
    return (both - chance) / ((ours + theirs) / 2 - chance)


def agreement(folder: Path, finds: list[Callable], most: int | None = None) -> list[float]:
    """The mean Rand index of a set of recordings, for each way to find changes."""
    labels = json.loads((folder / "truth.json").read_text())["recordings"]
    indices = []
    for one in load(folder, most):
        with gzip.open(folder / one.name, "rt") as file:
            given = {"times": one.times, "channels": file.readline().strip().split(",")[1:]}
        runs = (find(one.samples, preset=one.preset, **given) for find in finds)
        indices.append([rand_index(labels[one.name]["bouts"], events) for events in runs])
    return list(np.mean(indices, axis=0))


if __name__ == "__main__":
    parser = arguments(__doc__, sides=())
    parser.add_argument("--streams", type=int, default=60, help="machines for each row")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the sets")
    options, finds = parser.parse_args(), [streamcp.detect, streamcp.segment]
    names = selected(parser, [*MACHINES, *PHONES], options.rows)
    if machines := [name for name in names if name in MACHINES]:
        figures = "found", "returns", "first visits"
        table = Table("machine", *figures, *(f"{figure}, `segment`" for figure in figures))
        for name in machines:
            runs = (measure(MACHINES[name], find, options.streams) for find in finds)
            table.add(name, *(f"{share:.2f}" for run in runs for share in run.values()))
    if phones := [name for name in names if name in PHONES and options.data]:
        table = Table("set", "adjusted Rand index", "with `segment`")
        for name in phones:
            table.add(name, *(f"{index:.2f}" for index in agreement(options.data / name, finds)))
