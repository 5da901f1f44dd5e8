"""Cross-validate the activity preset over subjects: python -m benchmarks.presets"""

import re
from argparse import ArgumentParser
from collections import Counter
from itertools import product

import streamcp
from benchmarks.recordings import Recording, add_data_flag, load, score
from benchmarks.report import Table

TARGETS = {"hapt": 0.94, "motionsense": 0.95}
GRID = {"noise_floor": (0.19, 0.21, 0.23, 0.25), "max_correlation": (0.2, 0.25, 0.3)}
FOLDS, LONGEST_DELAY = 6, 300


def fold_of(recording: Recording) -> int:
    """The last number in a file's name is its subject."""
    return int(re.findall(r"\d+", recording.name)[-1]) // 2 % FOLDS


def merit(runs: dict[str, list], held_out: int | None) -> tuple[bool, float]:
    """Whether the delays are short enough, and the smaller lead of F1 over its target."""
    scores = {name: score(r for r in runs[name] if fold_of(r[0]) != held_out) for name in TARGETS}
    in_time = all(figures["median_delay"] <= LONGEST_DELAY for figures in scores.values())
    return in_time, min(scores[name]["f1"] - target for name, target in TARGETS.items())


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data_flag(parser)
    sets = {name: load(parser.parse_args().data / name) for name in TARGETS}
    trials = {}
    for values in product(*GRID.values()):
        settings = dict(zip(GRID, values, strict=True), preset="activity")
        trials[values] = {
            name: [(r, streamcp.detect(r.samples, r.times, **settings)) for r in recordings]
            for name, recordings in sets.items()
        }
    chosen = [max(trials, key=lambda v: merit(trials[v], fold)) for fold in range(FOLDS)]
    [(favourite, votes)] = Counter(chosen).most_common(1)
    table = Table("set", "F1 on held-out subjects", *GRID, "folds that chose these")
    for name in TARGETS:
        runs = [r for k in range(FOLDS) for r in trials[chosen[k]][name] if fold_of(r[0]) == k]
        table.add(name, f"{score(runs)['f1']:.3f}", *favourite, f"{votes} of {FOLDS}")


if __name__ == "__main__":
    main()
