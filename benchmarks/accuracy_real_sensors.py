"""Accuracy on real sensors without a preset: python -m benchmarks.accuracy_real_sensors"""

import gzip
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamcp
from benchmarks.recordings import add_data_flag
from benchmarks.report import Table, arguments, selected

ROOM_REACH, SERIES_REACH, STEP_REACH = 10, 5, 30
LEAD, TAIL = 1500, 450
"""The rows of a background that are read before an added step, and after it."""


class Log(NamedTuple):
    """One file of a set, with what its truth.json says of it."""

    name: str
    times: np.ndarray
    samples: np.ndarray
    labels: dict


def logs(folder: Path) -> Iterator[Log]:
    truth = json.loads((folder / "truth.json").read_text())
    for name, labels in truth.get("recordings", truth).items():
        with gzip.open(folder / name, "rt") as lines:
            table = np.genfromtxt(lines, delimiter=",", skip_header=1)
        yield Log(name.partition(".")[0], table[:, 0], table[:, 1:], labels)


def rooms(folder: Path) -> dict[str, int]:
    counts = Counter()
    for log in logs(folder):
        starts = [event.index for event in streamcp.detect(log.samples, log.times)]
        for change in log.labels["changes"]:
            counts["changes of occupancy"] += 1
            counts["of those, found"] += any(abs(at - change) <= ROOM_REACH for at in starts)
        empty = [at for low, high in log.labels["quiet"] for at in starts if low <= at < high]
        counts["events in empty rooms"] += len(empty)
    return dict(counts)


def plant(folder: Path) -> dict[str, float]:
    faults, false, delays = 0, 0, []
    for log in logs(folder):
        events = streamcp.detect(log.samples, log.times, watch_spread=True)
        waits = np.array([event.confirmed_index for event in events], float)
        waits -= log.labels["fault"] or np.inf
        faults, false = faults + bool(log.labels["fault"]), false + int((waits <= 0).sum())
        delays.extend(waits[waits > 0][:1])
    counts = {"faults": faults, "of those, found": len(delays), "events without a fault": false}
    return counts | {"median delay in rows": float(np.median(delays))}


def _matches(marks: set[int], starts: set[int]) -> int:
    unused = set(starts)
    for mark in sorted(marks):
        nearest = min(unused, key=lambda start: (abs(start - mark), start), default=np.inf)
        if abs(nearest - mark) <= SERIES_REACH:
            unused.remove(nearest)
    return len(starts) - len(unused)


def series_f1(log: Log, find: Callable) -> float:
    """Van den Burg and Williams's F1 against several people's marks. Row 0 counts as a change."""
    starts = {0, *(event.index for event in find(log.samples))}
    people = [{0, *marks} for marks in log.labels["marks"]]
    precision = _matches(set.union(*people), starts) / len(starts)
    recall = np.mean([_matches(marks, starts) / len(marks) for marks in people])
    return float(2 / (1 / precision + 1 / recall))


def series(folder: Path) -> dict[str, float]:
    figures = {}
    for find in (streamcp.detect, streamcp.segment):
        scores = {log.name: series_f1(log, find) for log in logs(folder)}
        scores["all, mean"] = np.mean(list(scores.values()))
        for name in ("well_log", "run_log", "all, mean"):
            figures[f"F1 of `{find.__name__}`, {name}"] = round(float(scores[name]), 2)
    return figures


def _added_steps(log: Log, rng: np.random.Generator, places: int) -> Iterator[bool | None]:
    """For each step, whether its interval held it, or None if it was missed."""

    def near(values: np.ndarray, reach: int) -> list:
        events = streamcp.detect(values, log.times[span], **log.labels.get("settings", {}))
        return [event.interval for event in events if abs(event.index - LEAD) <= reach]

    for place in rng.integers(LEAD, len(log.samples) - TAIL, places):
        span = slice(place - LEAD, place + TAIL)
        plain = log.samples[span]
        if np.isnan(plain[LEAD - STEP_REACH : LEAD + STEP_REACH]).any() or near(plain, 60):
            continue
        direction = rng.choice([-1, 1], plain.shape[1]) * (rng.permutation(plain.shape[1]) < 3)
        noise = np.nanstd(np.diff(plain[:LEAD], axis=0), axis=0) / 2**0.5
        spread = np.nanstd(log.samples, axis=0)
        for size in (2 * noise, 4 * noise, spread / 2, spread):
            found = near(
                plain + np.outer(np.arange(len(plain)) >= LEAD, size * direction), STEP_REACH
            )
            yield found[0].low <= LEAD <= found[0].high if found else None


def backgrounds(folder: Path, places: int = 40) -> dict[str, tuple[str, str, str]]:
    outcomes, events, rows, rng = defaultdict(list), Counter(), Counter(), np.random.default_rng(2)
    for log in logs(folder):
        source, settings = log.name.partition("_")[0], log.labels.get("settings", {})
        events[source] += len(streamcp.detect(log.samples, log.times, **settings))
        rows[source] += len(log.samples)
        outcomes[source].extend(_added_steps(log, rng, places))
    figures = {}
    for source, steps in outcomes.items():
        found = [held for held in steps if held is not None]
        figures[source] = (
            f"{len(found) / len(steps):.2f}",
            f"{np.mean(found):.2f}",
            f"{events[source]} in {rows[source]:,} rows",
        )
    return figures


SETS = {score.__name__: score for score in (rooms, plant, series, backgrounds)}

if __name__ == "__main__":
    parser = arguments(__doc__, sides=())
    add_data_flag(parser)
    options = parser.parse_args()
    for name in selected(parser, SETS, options.rows):
        figures = SETS[name](options.data / name)
        if name == "backgrounds":
            table = Table("background", "recall", "coverage", "events without an added step")
            for source, cells in figures.items():
                table.add(source, *cells)
        else:
            cells = (f"{x:.2f}" if name == "series" else f"{x:g}" for x in figures.values())
            Table(name, *figures).add("measured", *cells)
