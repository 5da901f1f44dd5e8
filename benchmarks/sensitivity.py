"""How long a step waits, and how close two may lie: python -m benchmarks.sensitivity"""

import numpy as np

import streamcp
from benchmarks.report import Table

JUMPS = (0.5, 1, 2, 3, 5, 10)
"""In standard deviations of one channel's independent Gaussian noise."""
DISTANCES = (8, 10, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
START, STREAMS = 800, 200


def events_of(jump: float, length: int) -> list[list[streamcp.ChangePoint]]:
    """The events of streams that rise by `jump` at START, and stay there for `length` samples."""
    streams = np.random.default_rng(0).normal(size=(STREAMS, 2 * START))
    streams[:, START : START + length] += jump
    return [streamcp.detect(stream) for stream in streams]


def delays(jump: float) -> list[int]:
    """The samples from a lasting step to its confirmation, where it is found within 100."""
    near = ([e for e in events if abs(e.index - START) <= 100] for events in events_of(jump, START))
    return [events[0].confirmed_index - START for events in near if events]


def resolution(jump: float) -> int | None:
    """The shortest excursion that gives just its two ends, in nine streams of ten."""
    for length in DISTANCES:
        ends = START, START + length
        both = [
            len(events) == 2 and np.allclose([e.index for e in events], ends, 0, length / 4)
            for events in events_of(jump, length)
        ]
        if np.mean(both) >= 0.9:
            return length
    return None


if __name__ == "__main__":
    table = Table("jump", "found", "median delay", "least distance")
    for jump in JUMPS:
        found = delays(jump)
        distance = resolution(jump) or f"over {DISTANCES[-1]}"
        table.add(jump, f"{len(found) / STREAMS:.2f}", f"{np.median(found):.0f}", distance)
