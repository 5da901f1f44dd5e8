"""Modes in window features, which differ from visit to visit by more than their noise."""

import numpy as np

from streamcp.kernels.compiled import Floats, exact_kernel
from streamcp.modes.levels import ERROR, LEVEL_SIZE, MEAN, NOISE, as_table

# These were set on the labelled phones of docs/activity.md.
_FARTHEST = 0.52  # The root mean square gap, in units of the noise floor.
_DOUBT = 10.0  # Times a level's error: windows overlap, and an activity's first ones are unlike it.
_STAYING = 2.0  # The change was significant, so the squared gap to the mode it left counts so much.
_DEVIATION_PER_MAD = 1.48


def window_level(rows: Floats, noise_floor: float) -> Floats:
    """By medians, since the rows at either end of a visit may hold a transition."""
    middle, deviation = _medians(as_table(rows))
    level = np.zeros((LEVEL_SIZE, len(middle)))
    level[MEAN], level[NOISE] = middle, (_DEVIATION_PER_MAD * deviation) ** 2
    level[ERROR] = (level[NOISE] + noise_floor**2 / _DOUBT) / max(len(rows), 1) + 1e-200
    return level


def nearest_window(table: Floats, after: Floats, rows: int, noise_floor: float) -> int | None:
    """The place of the nearest mode, if it is near enough. The last is the one just left."""
    doubt = table[ERROR] + np.maximum(table[NOISE], after[NOISE]) / max(rows, 1)
    scores = (after[MEAN] - table[MEAN]) ** 2 / (noise_floor**2 + _DOUBT * doubt)
    with np.errstate(invalid="ignore"):
        distances = np.fmax(scores, 0.0).sum(axis=1) / (scores == scores).sum(axis=1)
    distances[-1] *= _STAYING
    place = int(np.fmin(distances, np.inf).argmin())
    return place if distances[place] <= _FARTHEST**2 else None


@exact_kernel
def _medians(rows: Floats) -> Floats:
    """Each column's median and median absolute deviation. A table's columns of spread are NaN."""
    found, ordered = np.full((2, 2 * rows.shape[1]), np.nan), np.empty(len(rows))
    for column in range(rows.shape[1]):
        for figure in range(2):
            count = 0
            for value in rows[:, column]:
                if value == value:
                    place, value = count, abs(value - found[0, column]) if figure else value
                    while place and ordered[place - 1] > value:
                        ordered[place], place = ordered[place - 1], place - 1
                    ordered[place], count = value, count + 1
            if count:
                found[figure, column] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return found
