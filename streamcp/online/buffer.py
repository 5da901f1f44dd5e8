"""The sliding buffer: the rows since the last change in each view of them, and their baseline."""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.baseline import predictor, season
from streamcp.baseline.causes import CAUSES_SIZE
from streamcp.baseline.learning import YOUNG_KURTOSIS, learn
from streamcp.baseline.readings import LAST, new_readings
from streamcp.inference.evidence import LEVELS, log_subset_counts
from streamcp.inference.look import Stretch
from streamcp.kernels.arrays import Arrays, aligned
from streamcp.kernels.compiled import Floats, Singles, exact_kernel
from streamcp.kernels.lanes import LANES, load, store
from streamcp.online.scan import SIGNATURE, TAPS
from streamcp.settings import DetectorSettings


class View(IntEnum):
    """A way to see the channels. Each has its own baseline, and any may show a change."""

    LEVELS = 0
    SPREADS = 1
    """How far each channel moves within two readings; only with `watch_spread`."""
    OWN_PARTS = 2
    """What the other channels do not explain of each; only where they share causes."""


_RULES = [
    ("block", "<i8"),
    ("capacity", "<i8"),
    ("lookahead", "<i8"),  # The rows that are held back to tell an outlier from a step.
    ("warm_up", "<i8"),
    ("spread_group", "<i8"),  # The first group of that view, or 0.
    ("noise_floor", "<f8"),
    ("trigger", "<f8"),  # The surprise at which a scan calls for a close look.
]
PROGRESS = [
    ("rows_seen", "<i8"),
    ("dropped", "<i8"),  # The rows that have left the buffer.
    ("filled", "<i8"),
    ("staged", "<i8"),
    ("tracked", "<i8"),  # The rows that the heads have followed.
    ("scanned", "<i8"),
    ("due", "<i8"),  # When to look closely, whatever the scan finds.
    ("blocks", "<i8"),  # How many the heads have followed.
    ("latest", "<i8"),  # The rows in the last of them.
    ("last_index", "<f8"),
    ("last_time", "<f8"),
    ("usual_samples", "<f8"),  # From one row to the next.
    ("usual_seconds", "<f8"),
    *season.FIELDS,
]
_STATUS = np.dtype(_RULES + PROGRESS)
_LEAD = np.dtype(
    [("strength", "<f8"), ("split", "<i8"), ("level", "<i8"), ("triggers", "<f8", LEVELS)]
)

_Parts = tuple[
    NDArray[Any], NDArray[Any], Floats, Floats, Floats, Singles, Floats, Floats, Floats, Floats,
    Floats, Floats, Singles, Floats, Floats,
]  # fmt: skip

_LONGEST_OUTLIER = 4  # In rows: half the default `min_segment`.
_SEASON_ERROR = 0.04  # A pattern from five seasons is off by a fifth of the noise for long spells.
_THINNED_AFTER = 4096  # A stream that has learnt this many rows learns from every other one.


class Buffer:
    """Tables with a group of eight channels at each first index, view after view.

    The `tails` are the predictor's state before the first row, and the `heads` follow the scan.
    """

    rows: Floats
    models: Floats
    tails: Floats
    heads: Floats
    moments: Floats
    blocks: Singles
    recent: Floats

    def __init__(self, width: int, settings: DetectorSettings, trigger: float) -> None:
        self.width, self.groups = width, math.ceil(width / LANES)
        self.statuses = np.zeros(1, _STATUS)
        status = self.status = self.statuses[0]
        status["block"], status["capacity"] = settings.scan_every, settings.buffer_length
        # An outlier lies in several windows, so holding some back would only add delay.
        longest = 0 if settings.blur else _LONGEST_OUTLIER
        status["lookahead"] = min(settings.min_segment // 2, longest)
        status["warm_up"] = max(settings.warm_up, 2 * settings.min_segment)
        status["noise_floor"], status["season"] = settings.noise_floor, settings.season
        status["trigger"], status["last_time"], status["last_index"] = trigger, np.nan, np.nan
        # Windows have their deviations among their features.
        watches_spread = settings.watch_spread and not settings.blur
        status["spread_group"] = self.groups * watches_spread
        self.subset_counts = log_subset_counts(width)
        self.make_room_to_stage(status["block"] + status["lookahead"])
        self.readings = aligned(new_readings(self.groups))
        self.causes = np.zeros((0, CAUSES_SIZE, LANES))
        self.slots = np.zeros((self.groups, 0, season.SLOT_SIZE, LANES), np.float32)
        self.running = season.new_running(self.groups)
        self.leads = np.zeros(len(View), _LEAD)
        """For each view, the scan's best split since the last close look, and its triggers."""
        self.leads["triggers"] = trigger
        self.learnt = np.zeros(len(View), np.int64)
        """The rows that each view has learnt from for good."""
        self.views: list[View] = []
        self.add_view(View.LEVELS)
        if watches_spread:
            self.add_view(View.SPREADS)

    def make_room_to_stage(self, count: int) -> None:
        """Start with empty room for this many rows that wait for their block."""
        self.staged = aligned(np.full((count, self.groups * LANES), np.nan))
        room = len(self.staged) + self.status["capacity"]
        self.stamps, self.strides = np.zeros((room, 2)), np.ones(room)

    @property
    def parts(self) -> _Parts:
        """The first arguments of `advance`."""
        return (
            self.statuses, self.leads, self.staged, self.readings, self.causes, self.slots,
            self.running, self.rows, self.stamps, self.strides, self.models, self.heads,
            self.blocks, self.recent, self.subset_counts,
        )  # fmt: skip

    def add_view(self, view: View) -> None:
        """Append a view that has learnt nothing."""
        for name, table in self._blank(self.groups).items():
            tables = [getattr(self, name), table] if self.views else [table]
            setattr(self, name, aligned(np.concatenate(tables)))
        self.views.append(view)

    def forget(self) -> None:
        """Start the baseline of every view anew."""
        for name, table in self._blank(len(self.rows)).items():
            getattr(self, name)[:] = table
        self.learnt[:] = 0

    def _blank(self, groups: int) -> Arrays:
        block, capacity = self.status["block"], self.status["capacity"]
        sizes = {
            # Groups that lie a power of two apart would fight over the same cache sets.
            "rows": capacity + 1,
            "models": predictor.MODEL_SIZE,
            "tails": predictor.TRACKER_SIZE,
            "heads": predictor.TRACKER_SIZE,
            "moments": predictor.MOMENTS_SIZE,
            "recent": block + TAPS,
        }
        tables: Arrays = {name: np.zeros((groups, size, LANES)) for name, size in sizes.items()}
        tables["rows"][:] = np.nan
        tables["blocks"] = np.zeros(
            (groups, SIGNATURE + 1, capacity // block + 2, LANES), np.float32
        )
        tables["blocks"][:, SIGNATURE] = tables["models"][:, predictor.SPACING] = 1.0
        tables["models"][:, predictor.KURTOSIS] = YOUNG_KURTOSIS
        tables["models"][:, predictor.JUMP_SHARE] = _SEASON_ERROR * self.status["is_learnt"]
        begin_levels(tables["tails"])
        begin_levels(tables["heads"])
        return tables

    def part(self, view: int) -> slice:
        """The groups of a view, by its position in `views`."""
        return slice(view * self.groups, (view + 1) * self.groups)

    def stretch(self, view: int, end: int) -> Stretch:
        """The first `end` rows of a view."""
        part = self.part(view)
        tables = self.rows[part], self.strides, self.models[part], self.tails[part]
        return Stretch(*tables, self.subset_counts, end)

    def goes_back(self, column: int, jump: float, rows: int) -> bool:
        """Whether the first `rows` that are held back undo most of a channel's last jump."""
        group, lane = divmod(column, LANES)
        ahead = self.staged[: min(rows, self.status["staged"]), column]
        return bool(((self.readings[group, LAST, lane] - ahead) * jump > jump * jump / 2).any())

    def rewind(self) -> None:
        """Have the heads follow the rows again, since the baseline or the first row has changed."""
        noise = slice(predictor.VARIANCE, predictor.ERRORS + 1)
        is_known = self.tails[:, predictor.ERRORS, None] >= predictor.ENOUGH_FOR_NOISE
        known = np.where(is_known, self.tails[:, noise], self.heads[:, noise])
        self.heads[:] = self.tails
        self.heads[:, noise] = known
        begin_levels(self.heads)
        self.recent[:] = 0.0
        self.status["tracked"] = self.status["blocks"] = self.status["latest"] = 0

    def drop(self, count: int, learnt: int, move_is_normal: bool) -> None:
        """Drop the first `count` rows, having learnt from the first `learnt` of them."""
        status, views = self.status, len(self.views)
        every = 1 + int(self.learnt[views - 1] >= _THINNED_AFTER)
        tables = self.models, self.tails, self.moments
        learn(self.rows, self.strides, learnt, -1, *tables, move_is_normal, every)
        self.learnt[:views] += learnt
        filled, staged = int(status["filled"]), int(status["staged"])
        _move_forward(self.rows, count, filled)
        for table in (self.stamps, self.strides):
            table[: filled + staged - count] = table[count : filled + staged]
        for name in ("filled", "tracked", "scanned", "due"):
            status[name] = max(status[name] - count, 0)
        status["dropped"] += count
        self.leads["split"] -= count


@exact_kernel
def _move_forward(rows: Floats, start: int, end: int) -> None:
    """Move some rows to the front. numpy would copy them twice, since they overlap."""
    for group in range(len(rows)):
        for t in range(start, end):
            store(rows[group], t - start, 0, load(rows[group], t, 0))


def begin_levels(trackers: Floats) -> None:
    """`predictor.begin_level` for all groups at once."""
    trackers[:, predictor.UNSETTLED : predictor.LEVEL] = 1.0
    trackers[:, predictor.INFORMATION] = trackers[:, predictor.SINCE] = 0.0
