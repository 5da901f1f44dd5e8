"""The modes that a stream has been in, and the numbers that its events give them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import blake2b

import numpy as np

from streamcp.errors import StateError
from streamcp.events import ChangePoint, Mode
from streamcp.kernels.arrays import Arrays
from streamcp.modes.activities import nearest_window, window_level
from streamcp.modes.drift import Drift, Visit, at_entry, at_exit, beyond_chance
from streamcp.modes.levels import Level, Sides, levels
from streamcp.modes.matching import (
    DRIFT,
    DRIFT_ERROR,
    ERROR,
    FIGURES,
    MEAN,
    NOISE,
    SETTLING,
    nearest_level,
)
from streamcp.settings import DetectorSettings

MOST_MODES = 32
"""Beyond these, the mode that was left longest ago is forgotten, and its number retired."""


class Modes:
    """One stream's modes. `names` are its columns, and `turns` the whole turn of each angle."""

    def __init__(
        self, settings: DetectorSettings, names: Sequence[str], turns: Mapping[str, float]
    ) -> None:
        self._settings, self._names = settings, names
        self._turns = {} if settings.blur else turns
        self.current, self._issued = 0, 1
        self.forget()

    def forget(self) -> None:
        """The columns have changed their meaning. No number is given out twice."""
        columns = 2 * len(self._names)
        self._numbers: list[int] = []
        """In the order in which they were last left, like the table."""
        self._table = np.empty((FIGURES, 0, columns))
        self._visit = Visit(np.full((2, columns), np.nan))

    def label(self, event: ChangePoint, sides: Sides) -> ChangePoint:
        """The next published event, with its mode."""
        if self._visit.is_guess:  # The earlier rows may hold the rest of that move.
            sides = sides._replace(before=sides.before[len(sides.before) // 2 :])
        with np.errstate(all="ignore"):
            if self._settings.blur:
                floor = self._settings.noise_floor
                before, after = window_level(sides.before, floor), window_level(sides.after, floor)
                self._remember(before, Drift.none(before))
                place = nearest_window(self._table, after, floor)
            else:
                before, after = levels(sides, self._settings.watch_spread)
                place = self._follow_levels(before, after, sides, event.index)
        number = self._issued if place is None else self._numbers[place]
        mode = Mode(before=self.current, after=number, is_new=place is None)
        self.current, self._issued = number, self._issued + mode.is_new
        self._visit = Visit.starting(after, event.index, sides.is_under_way)
        return event.model_copy(update={"mode": mode})

    def _follow_levels(self, before: Level, after: Level, sides: Sides, index: int) -> int | None:
        """Learn from the visit that has ended, and return the place of the next one's mode."""
        before, drift = at_exit(before, self._visit, index)
        self._turn_towards(before)
        # A move that ended elsewhere than it seemed to be going must not redefine that mode.
        ended = sides._replace(is_under_way=False)
        is_true = not self._visit.is_guess or self._place == nearest_level(
            self._table, before, before, ended, self._settings
        )
        if is_true:
            self._remember(before, drift)
        self._turn_towards(after)
        # The change is significant, so it does not lead to the level that it left.
        others = self._table[:, : len(self._numbers) - is_true]
        after = after if sides.is_under_way else at_entry(after)
        return nearest_level(others, before, after, sides, self._settings)

    @property
    def _place(self) -> int | None:
        """Of the present mode in the table, which it enters when it is first left."""
        return self._numbers.index(self.current) if self.current in self._numbers else None

    def _turn_towards(self, level: Level) -> None:
        """Add whole turns to the modes' angles, so that they lie next to this level's."""
        for column, name in enumerate(self._names if self._turns else ()):
            if (turn := self._turns.get(name)) and not np.isnan(level.mean[column]):
                means = self._table[MEAN, :, column]
                means += turn * np.rint((level.mean[column] - means) / turn)

    def _remember(self, level: Level, drift: Drift) -> None:
        """Add the visit that has ended to its mode, and make that the table's last."""
        table, place = self._table, self._place
        mode = np.zeros((FIGURES, len(level.mean)))
        mode[MEAN], mode[ERROR], mode[NOISE] = level.mean, level.error, level.noise
        mode[SETTLING] = -drift.size
        table[DRIFT] += drift.size
        table[DRIFT_ERROR] += drift.error
        if place is not None:
            old = table[:, place].copy()
            moved = beyond_chance(level.mean - old[MEAN], level.error + old[ERROR]).size
            moved *= not self._settings.blur
            gain = 1 / (1 + level.error / (old[ERROR] + old[DRIFT_ERROR] + moved**2))
            mixed = old[:SETTLING] + gain * (mode[:SETTLING] - old[:SETTLING])
            mixed[ERROR] = gain * level.error
            either = np.where(np.isnan(level.mean), old[:SETTLING], mode[:SETTLING])
            mode[:SETTLING] = np.where(np.isnan(mixed[MEAN]), either, mixed)
            # A return measures the drift better than the visits between did. Modes that were
            # left more recently have had less of it.
            shares = np.arange(len(self._numbers), 0, -1) / (len(self._numbers) - place)
            shares = np.minimum(shares, 1.0)[:, None]
            table[DRIFT] += shares * (moved - old[DRIFT])
            table[DRIFT_ERROR] = np.maximum(table[DRIFT_ERROR] - shares * old[DRIFT_ERROR], 0.0)

        kept = [one for one in range(len(self._numbers)) if one != place][1 - MOST_MODES :]
        self._numbers = [self._numbers[one] for one in kept] + [self.current]
        self._table = np.concatenate([table[:, kept], mode[:, None]], axis=1)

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
            "counts": np.array([self.current, self._issued, *self._visit[1:]], np.int64),
            "numbers": np.array(self._numbers, np.int64),
            "columns": np.array(self._keys, np.int64),
            "table": self._table,
            "entry": self._visit.entry,
        }

    def restore(self, saved: Arrays) -> None:
        """Carry on from `arrays`. Columns are matched by name, and new ones are unknown."""
        if not saved:
            return
        self.current, self._issued, index, rows, is_guess = saved["counts"].tolist()
        self._numbers, keys = saved["numbers"].tolist(), saved["columns"].tolist()
        shapes, width = (saved["table"].shape, saved["entry"].shape), 2 * len(keys)
        if shapes != ((FIGURES, len(self._numbers), width), (2, width)):
            raise StateError("the saved detector's modes do not fit its channels")
        places = {key: place for place, key in enumerate(keys)}
        means = np.array([places.get(key, -1) for key in self._keys], np.int64)
        columns, is_new = np.append(means, means + len(keys)), np.tile(means < 0, 2)
        self._table, entry = (
            np.where(is_new, np.nan, saved[name].take(columns, axis=-1))
            for name in ("table", "entry")
        )
        self._table[SETTLING:, :, is_new] = 0.0
        self._visit = Visit(entry, index, rows, bool(is_guess))
