"""A summary of a stream of any length, in bounded memory, that still shows every spike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_CELLS = 1 << 21
_FEWEST_BINS, _MOST_BINS = 1 << 10, 1 << 16
_CELLS_AT_ONCE = 1 << 18

# How each statistic of two neighbouring bins gives that of both, and its value for no samples.
_STATISTICS: dict[str, tuple[np.ufunc, float]] = {
    "low": (np.fmin, np.nan),
    "high": (np.fmax, np.nan),
    "total": (np.add, 0.0),
    "count": (np.add, 0.0),
}


class Outline:
    """Statistics of each channel over bins of `step` samples. When it is full, `step` doubles."""

    def __init__(self, width: int, channels: tuple[str, ...] | None = None) -> None:
        self.channels = channels or tuple(map(str, range(width)))
        self.samples = 0
        self.step = 1
        self._capacity = min(max(_MOST_CELLS // max(width, 1), _FEWEST_BINS), _MOST_BINS) // 2 * 2
        self._tables = {name: np.empty((self._capacity, width)) for name in _STATISTICS}
        self._start_times = np.empty(self._capacity)
        self._last_time = np.nan

    @property
    def bins(self) -> int:
        return -(-self.samples // self.step)

    def __getitem__(self, statistic: str) -> NDArray[np.float64]:
        """The low, high, total or count of the finite values: a row a bin, a column a channel."""
        return self._tables[statistic][: self.bins]

    def edges(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The index and the time at which each bin starts, then those at which the last ends."""
        indices = np.append(np.arange(self.bins, dtype=float) * self.step, self.samples)
        return indices, np.append(self._start_times[: self.bins], self._last_time)

    def add(self, values: NDArray[Any], times: NDArray[np.float64] | None) -> None:
        rows = max(1, _CELLS_AT_ONCE // max(values.shape[1], 1))
        for start in range(0, len(values), rows):
            part = values[start : start + rows].astype(float)
            part[~np.isfinite(part)] = np.nan
            clock = np.full(len(part), np.nan) if times is None else times[start : start + rows]
            with np.errstate(over="ignore", invalid="ignore"):
                while self.samples + len(part) > self.step * self._capacity:
                    self._coarsen()
                self._append(part, clock)

    def _append(self, values: NDArray[np.float64], times: NDArray[np.float64]) -> None:
        known = ~np.isnan(values)
        singles = {"low": values, "high": values, "total": np.where(known, values, 0)}
        singles["count"] = known.astype(float)
        new_starts = np.arange(-self.samples % self.step, len(values), self.step)
        starts = np.union1d(0, new_starts)
        first, old_bins = self.samples // self.step, self.bins
        self.samples += len(values)
        for name, (join, nothing) in _STATISTICS.items():
            table = self[name]
            table[old_bins:] = nothing
            table[first:] = join(table[first:], join.reduceat(singles[name], starts))
        self._start_times[old_bins : self.bins] = times[new_starts]
        self._last_time = times[-1]

    def _coarsen(self) -> None:
        pairs = np.arange(0, self.bins, 2)
        for name, (join, _) in _STATISTICS.items():
            self._tables[name][: len(pairs)] = join.reduceat(self[name], pairs)
        self._start_times[: len(pairs)] = self._start_times[pairs]
        self.step *= 2
