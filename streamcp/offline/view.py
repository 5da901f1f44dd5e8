"""The rows between two changes, reduced to one series along the jump of a change between them."""

from typing import NamedTuple

import numpy as np

from streamcp.inference.profile import edge_of_constant_side
from streamcp.inference.refit import least_squares_split
from streamcp.kernels.compiled import Floats
from streamcp.offline.dependence import long_run_factor

_DOUBT = 8.0


class Measure(NamedTuple):
    """A jump in the units of a view."""

    size: float
    variance: float
    """The long-run variance of the noisier side."""
    levels: tuple[float, float]

    @property
    def difficulty(self) -> float:
        return self.variance / self.size**2 if self.size > 0 else np.inf


class View(NamedTuple):
    """Zero in `along` is midway between the two means, and stands for what is missing."""

    start: int
    along: Floats
    presence: Floats
    """How much of the jump each row can show, from 0 to 1."""

    def best_split(self, first: int, last: int) -> int:
        """The least squares split from row `first` to row `last` of the recording."""
        inner = slice(first - 1 - self.start, last + 1 - self.start)
        split = least_squares_split(self.along[inner], np.empty(last - first + 3))
        # Rows that show nothing fit both sides alike: the change goes midway through them.
        blind = int(np.argmax(np.append(self.presence[inner][split:-1], 1) > 0))
        return first - 1 + split + (blind + 1) // 2

    def beside_constant_side(self, index: int, first: int, last: int) -> int:
        """Move `index`, within those rows, to where a side without any noise ends."""
        with np.errstate(over="ignore"):
            series = self.along.astype(np.float32)
        low, best, high = (row - self.start for row in (first, index, last))
        return self.start + edge_of_constant_side(series, low, best, high)

    def measure(self, index: int, max_correlation: float) -> Measure:
        """The jump of a change at `index`."""
        sides = slice(index - self.start), slice(index - self.start, None)
        seen = np.array([max(self.presence[side].sum(), 1e-9) for side in sides])
        before, after = np.array([self.along[side].sum() for side in sides]) / seen
        noise, size = self.noise(index, (before, after)), float(after - before)
        if size <= 0:
            return Measure(0.0, 0.0, (before, after))
        squares = np.array([noise[side] @ noise[side] for side in sides])
        variance = (squares / np.maximum(seen - 1, 1)).max()
        variance *= long_run_factor(noise[self.presence > 0], max_correlation)
        # A jump that was only just detected is likely to be smaller than it looks.
        variance *= 1 + _DOUBT * variance / size**2 * (1 / seen).sum()
        return Measure(size, float(variance), (before, after))

    def noise(self, index: int, levels: tuple[float, float]) -> Floats:
        """What is left once the levels before and after `index` are taken out."""
        split = index - self.start
        fitted = np.repeat(levels, (split, len(self.along) - split))
        return np.asarray(self.along - self.presence * fitted)
