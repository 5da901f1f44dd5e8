"""Accuracy on simulated sensors that do not sit still: python -m benchmarks.accuracy_sensors"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import streamcp
from benchmarks.report import Table, arguments, selected
from benchmarks.sensors import CHANGES_A_STREAM, LEAD, ROWS, SECONDS_A_ROW, SENSORS, Sensor

REACH = 30
"""An event belongs to a change if it lies within this many rows of the move."""
SEGMENT_ROWS = [
    "still", "persistent", "wander-fast", "cycle-24", "shared-cause", "held", "ramp-60", "ramp-300",
    "lag-30", "s-60", "spread-t5",
]  # fmt: skip
"""The plain case and the harder ones. `segment` runs the others when they are named."""


class Figures(NamedTuple):
    """Pooled over the streams of one row."""

    found: float
    repeats: float
    """Further events of the same change, for each change."""
    false: float
    """Other events in 100,000 rows, after the first `LEAD`."""
    early: float
    """Events in those first rows, for each stream."""
    right_kind: float
    coverage: float
    width: float
    delay: float


def measure(sensor: Sensor, changes: int, seed: int, find: Callable = streamcp.detect) -> Figures:
    """An interval covers a change if it touches the rows in which its first tenth is done."""
    streams = -(-changes // CHANGES_A_STREAM)
    onset, length = sensor.rows_until(0.1), sensor.rows_until(0.98)
    hits, near, early, late = [], 0, 0, 0
    for rng in np.random.default_rng(seed).spawn(streams):
        samples, starts = sensor.simulate(rng)
        events = find(samples, times=SECONDS_A_ROW * np.arange(ROWS), **sensor.settings)
        early += sum(event.index < LEAD - REACH for event in events)
        late += sum(event.index >= LEAD - REACH for event in events)
        for start in starts:
            own = [event for event in events if -REACH <= event.index - start <= length + REACH]
            near += len(own)
            for event in own[:1]:
                low, high = event.interval.low - start, event.interval.high - start
                delay = (event.confirmed_index or np.nan) - start
                hits.append(
                    (event.kind == sensor.kind, low <= onset and high >= 0, high - low, delay)
                )
    changes, table = streams * CHANGES_A_STREAM, np.array(hits, float)
    false = (late - near) * 100_000 / (streams * (ROWS - LEAD))
    rates = len(hits) / changes, (near - len(hits)) / changes, false, early / streams
    return Figures(*rates, *table[:, :2].mean(axis=0), *np.median(table[:, 2:], axis=0))


def main(names: list[str], find: Callable, changes: int, seed: int) -> None:
    is_live = find is streamcp.detect
    table = Table(
        f"`{find.__name__}`", "found", "repeats", "false in 100,000", "early", "right kind",
        "95% coverage", "median width", *["median delay"] * is_live,
    )  # fmt: skip
    for name in names:
        figures = measure(SENSORS[name], changes, seed, find)
        digits = (3, 3, 1, 1, 3, 3, 0, 0)[: 7 + is_live]
        table.add(name, *(f"{x:.{n}f}" for x, n in zip(figures, digits, strict=False)))


if __name__ == "__main__":
    parser = arguments(__doc__, sides=())
    parser.add_argument("--segment", action="store_true", help="score segment, not detect")
    parser.add_argument("--changes", type=int, default=1000, help="changes a row")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    method = streamcp.segment if options.segment else streamcp.detect
    rows = options.rows or (SEGMENT_ROWS if options.segment else [])
    main(selected(parser, SENSORS, rows), method, options.changes, options.seed)
