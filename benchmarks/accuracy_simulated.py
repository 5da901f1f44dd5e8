"""Accuracy on simulated streams with changes: python -m benchmarks.accuracy_simulated"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import isnan

import streamcp
from benchmarks.report import Table, arguments, selected
from benchmarks.streams import SCENARIOS, Scenario, Score, Stream, score

CHANGES_A_STREAM = 25
PEER_ROWS = [
    "gaussian-12", "gaussian-500", "laplace-12", "t5-12", "spikes-12", "jolts-50", "two-sigma-1",
    "noise-changes-1", "half-jump-200", "dense-apart-200", "ar0.5-50",
]  # fmt: skip
"""One row of each kind, since the peers need up to a minute for a wide one."""


def simulate(scenario: Scenario, changes: int, seed: int) -> Iterator[Stream]:
    """Yield streams that hold at least this many changes between them."""
    for number in range(-(-changes // CHANGES_A_STREAM)):
        yield scenario.simulate(seed * 100_000 + number, CHANGES_A_STREAM)


def measure(scenario: Scenario, changes: int, seed: int, *confidences: float) -> list[Score]:
    """Score the detector at its default settings, once for each confidence."""
    runs: dict[float, list] = {confidence: [] for confidence in confidences}
    for stream in simulate(scenario, changes, seed):
        truth = stream._replace(samples=None)
        for confidence in confidences:
            runs[confidence].append((truth, streamcp.detect(stream.samples, confidence=confidence)))
    return [score(runs[confidence], confidence) for confidence in confidences]


def print_ours(names: list[str], changes: int, seed: int) -> None:
    table = Table(
        "stream", "F1", "95% coverage", "half-width", "oracle's", "median delay",
        "80% coverage", "99% coverage",
    )  # fmt: skip
    for name in names:
        scenario = SCENARIOS[name]
        usual, low, high = measure(scenario, changes, seed, 0.95, 0.8, 0.99)
        table.add(
            name, f"{usual.f1:.3f}", f"{usual.coverage:.3f}",
            f"{usual.half_width:.2f}", f"{usual.oracle_half_width:.2f}",
            f"{usual.median_delay:.0f}", f"{low.coverage:.3f}", f"{high.coverage:.3f}",
        )  # fmt: skip


def least_coverage(confidence: float, found: int) -> float:
    """Three standard errors below the promise, as 0.93 is for 95% of 1,000."""
    return confidence - 3 * (confidence * (1 - confidence) / max(found, 1)) ** 0.5


def tune(detect: Callable[[float], list], settings: Sequence[float], trial: Stream) -> float:
    """The middle one of the settings with the best F1. They come most sensitive first."""
    f1: dict[float, float] = {}
    for value in settings:
        alarms = detect(value)
        f1[value] = score([(trial, alarms)]).f1
        if 2 * len(alarms) / (len(alarms) + len(trial.changes)) < max(f1.values()):
            break  # Fewer alarms still cannot win, and PELT is slowest when it finds nothing.
    best = [value for value in f1 if f1[value] == max(f1.values())]
    return best[len(best) // 2]


def print_peers(names: list[str], changes: int, seed: int) -> None:
    """Tune each peer for each row on a stream of its own, then score it on ours."""
    from benchmarks.peers import PEERS, standardise

    table = Table("F1 (median delay)", *PEERS)
    for name in names:
        trial = SCENARIOS[name].simulate(seed * 100_000 + 99_999, changes=15)
        scaled = standardise(trial.samples)
        streams = [(s, standardise(s.samples)) for s in simulate(SCENARIOS[name], changes, seed)]
        cells = []
        for peer in PEERS.values():
            value = tune(partial(peer.detect, scaled), peer.settings, trial)
            result = score((s, peer.detect(rows, value)) for s, rows in streams)
            delay = "" if isnan(result.median_delay) else f" ({result.median_delay:.0f})"
            cells.append(f"{result.f1:.2f}{delay}")
        table.add(name, *cells)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--changes", type=int, default=1000, help="changes a row")
    parser.add_argument("--peer-changes", type=int, default=50, help="the same for the peers")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.only != "peers":
        print_ours(selected(parser, SCENARIOS, options.rows), options.changes, options.seed)
    if options.only != "ours":
        rows = selected(parser, SCENARIOS, options.rows or PEER_ROWS)
        print_peers(rows, options.peer_changes, options.seed)
