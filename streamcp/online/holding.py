"""Let single samples wait in Python until their block is full, since no change shows before."""

import numpy as np

from streamcp.kernels.compiled import Floats

_DOUBLE = np.dtype(np.float64)


class Held:
    """The samples that wait. `wanted` of them fill the block, and at 0 none may wait."""

    def __init__(self, width: int) -> None:
        self._shape = (width,)
        self.count = self.wanted = 0
        self._rows = np.empty((0, width))

    def expect(self, wanted: int) -> None:
        """Make room for so many."""
        self.wanted = wanted
        if wanted > len(self._rows):
            self._rows = np.empty((wanted, *self._shape))

    def takes(self, samples: object) -> bool:
        """Whether the input is one sample that needs no reading."""
        if not self.wanted or type(samples) is not np.ndarray:
            return False
        return samples.shape == self._shape and samples.dtype is _DOUBLE

    def add(self, sample: Floats) -> bool:
        """Keep a copy. Return whether the block is full."""
        self._rows[self.count] = sample
        self.count += 1
        return self.count == self.wanted

    def release(self) -> Floats:
        """All that wait, valid until the next is added."""
        rows, self.count, self.wanted = self._rows[: self.count], 0, 0
        return rows
