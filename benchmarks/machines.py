"""A simulated machine that moves among four states, and the scoring of its modes."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

STATES, VISITS = 4, 12
SHORTEST, LONGEST = 200, 500
"""The rows of one visit."""
REACH = 50
"""An event is for a change if it lies within this many rows of it."""

Generator = np.random.Generator
Levels = Callable[[Generator], np.ndarray]


def ladder(step: float) -> Levels:
    """One channel, with evenly spaced levels."""
    return lambda rng: step * rng.permutation(STATES)[:, None]


def sparse(width: int, jump: float) -> Levels:
    """One state is at rest, and each other moves one channel of its own."""

    def levels(rng: Generator) -> np.ndarray:
        table = np.zeros((STATES, width))
        table[np.arange(1, STATES), rng.choice(width, STATES - 1, replace=False)] = jump
        return rng.permutation(table)

    return levels


def dense(width: int, deviation: float) -> Levels:
    """Every channel has a random level in every state."""
    return lambda rng: rng.normal(0, deviation, (STATES, width))


def off_and_on(rng: Generator) -> np.ndarray:
    """Off, and three running states that are far from it but close to each other."""
    levels = np.zeros((STATES, 6))
    levels[1:, :2], levels[2, 2], levels[3, 3] = 100, 4, 4
    return rng.permutation(levels)


class Machine(NamedTuple):
    """All sizes are in standard deviations of the noise."""

    levels: Levels
    trend: float = 0.0
    """For each row, in every channel, up or down."""
    wander: float = 0.0
    """The steps of a random walk in every channel."""
    scatter: float = 0.0
    """How far each visit lies from its state's levels."""
    correlation: float = 0.0
    shared: float = 0.0
    """The size of a noise that all channels have in common."""
    ramp: int = 1
    """The rows that each change takes."""
    louder: float = 1.0
    """If not 1, the states are two levels, each with the usual noise or this many times as much."""

    def run(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The samples, the row at which each visit starts, and its state."""
        levels, states = self.levels(rng).astype(float), [0]
        while len(states) < VISITS:
            states.append((states[-1] + int(rng.integers(1, STATES))) % STATES)
        lengths = rng.integers(SHORTEST, LONGEST, VISITS)
        shape = lengths.sum(), levels.shape[1]
        if self.louder != 1:
            levels = levels[[0, 0, 1, 1]]
        visits = rng.normal(levels[states], self.scatter) - levels[0]
        means = lfilter(np.ones(self.ramp) / self.ramp, 1, visits.repeat(lengths, axis=0), axis=0)
        taps = [(1 - self.correlation**2) ** 0.5], [1, -self.correlation]
        noise = lfilter(*taps, rng.normal(size=shape), axis=0)
        noise *= self.louder ** (np.repeat(states, lengths)[:, None] % 2)
        noise += self.shared * rng.normal(size=(shape[0], 1))
        moves = rng.normal(self.trend * rng.choice([-1, 1], shape[1]), self.wander, shape)
        return 50 + means + noise + moves.cumsum(axis=0), lengths.cumsum() - lengths, states


def tally(events: Sequence, starts: np.ndarray, states: list[int]) -> Counter:
    """Count the changes, those with an event, and those whose first event has the right mode.

    A return is right if it gets the number that the state had on its first visit with an event.
    """
    counts, numbers = Counter(changes=len(starts) - 1), {states[0]: 0}
    for start, state in zip(starts[1:], states[1:], strict=True):
        if mode := next((e.mode for e in events if abs(e.index - start) <= REACH), None):
            if state in numbers:
                counts.update(returns=1, recognised=int(mode.after == numbers[state]))
            else:
                counts.update(firsts=1, new=int(mode.is_new))
                numbers[state] = mode.after
    return counts
