"""A simulated phone whose changes are plain to see."""

import numpy as np

CHANGES = [30, 60, 90]


def phone(rate=50, seed=0):
    """Two minutes of standing, walking, running and lying, with jittered times."""
    rng = np.random.default_rng(seed)
    times = (np.arange(120 * rate) + rng.uniform(-0.3, 0.3, 120 * rate)) / rate
    bout = np.searchsorted(CHANGES, times)
    pace, force = np.array([[0, 1.8, 2.9, 0], [0, 0.3, 1, 0]])[:, bout, None]
    values = force * np.sin(2 * np.pi * pace * times[:, None] + np.arange(6))
    values[np.arange(len(times)), np.where(bout == 3, 0, 2)] += 1
    return values + rng.normal(0, 0.02, values.shape), times


def table(columns):
    """Named columns as the keywords of `detect` and `segment`."""
    return {"X": np.column_stack([*columns.values()]), "channels": [*columns]}
