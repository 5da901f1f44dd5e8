"""The modes that a stream has been in, and the one that each change leads to."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import blake2b

import numpy as np

from streamcp.errors import StateError
from streamcp.events import ChangePoint, Mode
from streamcp.kernels.arrays import Arrays
from streamcp.kernels.compiled import Floats
from streamcp.modes.levels import Level, Sides, levels
from streamcp.settings import DetectorSettings

MOST_MODES = 32


class Modes:
    """One stream's modes. `names` are its columns, and `turns` the whole turn of each angle."""

    def __init__(
        self, settings: DetectorSettings, names: Sequence[str], turns: Mapping[str, float]
    ) -> None:
        self._settings, self._names, self._turns = settings, names, turns
        self._current, self._issued = 0, 1
        self._numbers: list[int] = []
        self._table = np.empty((0, 2, 2 * len(names)))

    def label(self, event: ChangePoint, sides: Sides) -> ChangePoint:
        """The next published event, with its mode."""
        before, after = levels(sides, self._settings.watch_spread)
        left = self._current
        self._remember(left, before)
        means, errors = self._table[:, 0], self._table[:, 1]
        scores = (after.mean - means) ** 2 / (after.error + errors + self._settings.noise_floor**2)
        distances = np.nansum(scores, axis=1) / np.maximum(np.isfinite(scores).sum(axis=1), 1)
        is_new = bool(distances.min() > 4)
        self._current = self._issued if is_new else self._numbers[int(distances.argmin())]
        self._issued += is_new
        mode = Mode(before=left, after=self._current, is_new=is_new)
        return event.model_copy(update={"mode": mode})

    def _remember(self, number: int, level: Level) -> None:
        kept = [place for place, one in enumerate(self._numbers) if one != number][1 - MOST_MODES :]
        self._numbers = [self._numbers[place] for place in kept] + [number]
        self._table = np.concatenate([self._table[kept], [[level.mean, level.error]]])

    def forget(self) -> None:
        """The columns have changed their meaning. No number is given out twice."""
        self._numbers, self._table = [], self._table[:0]

    @cached_property
    def _keys(self) -> list[int]:
        names = (name.encode(errors="surrogatepass") for name in self._names)
        digests = b"".join(blake2b(name, digest_size=8).digest() for name in names)
        return list(np.frombuffer(digests, "<i8").tolist())

    def arrays(self) -> Arrays:
        """The whole state, which is empty until the first event."""
        if self._issued == 1 and not self._numbers:
            return {}
        return {
            "counts": np.array([self._current, self._issued], np.int64),
            "numbers": np.array(self._numbers, np.int64),
            "columns": np.array(self._keys, np.int64),
            "table": self._table,
        }

    def restore(self, saved: Arrays) -> None:
        """Carry on from `arrays`. Columns are matched by name, and new ones are unknown."""
        if not saved:
            return
        self._current, self._issued = saved["counts"].tolist()
        self._numbers, keys = saved["numbers"].tolist(), saved["columns"].tolist()
        shape = len(self._numbers), self._table.shape[1]
        if saved["table"].shape != (*shape, 2 * len(keys)):
            raise StateError("the saved detector's modes do not fit its channels")
        places = {key: place for place, key in enumerate(keys)}
        padded = np.full((*shape, 2, len(keys) + 1), np.nan)
        padded[..., :-1] = saved["table"].reshape(*shape, 2, len(keys))
        table: Floats = padded[..., [places.get(key, -1) for key in self._keys]]
        self._table = table.reshape(*shape, 2 * len(self._keys))
