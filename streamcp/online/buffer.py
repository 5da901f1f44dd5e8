"""The sliding buffer: the rows since the last change in each view of them, and their baseline."""

import math
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from streamcp.baseline import predictor, season
from streamcp.baseline.causes import CAUSES_SIZE
from streamcp.baseline.learning import learn
from streamcp.baseline.readings import LAST, new_readings
from streamcp.baseline.weights import YOUNG_KURTOSIS
from streamcp.inference.evidence import LEVELS, log_subset_counts
from streamcp.inference.look import Stretch
from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.arrays import Arrays, aligned, aligned_zeros
from streamcp.kernels.box import Box, pack
from streamcp.kernels.compiled import Floats, Singles, exact_kernel
from streamcp.kernels.lanes import LANES, load, store, where
from streamcp.online.tables import LEAD, SIGNATURE, STATUS, TAPS, Tables
from streamcp.settings import DetectorSettings


class View(IntEnum):
    """A way to see the channels. Each has its own baseline, and any may show a change."""

    LEVELS = 0
    SPREADS = 1
    """How far each channel moves within two readings; only with `watch_spread`."""
    OWN_PARTS = 2
    """What the other channels do not explain of each; only where they share causes."""


# Python reads a field of these in a tenth of the time that it takes for one of numpy's records.
_Status: Any = np.ctypeslib.as_ctypes_type(STATUS.descr)
_Lead: Any = np.ctypeslib.as_ctypes_type(LEAD.descr)

_LONGEST_OUTLIER = 4  # In rows: half the default `min_segment`.
_SEASON_ERROR = 0.04  # A pattern from five seasons is off by a fifth of the noise for long spells.
_THINNED_AFTER = 4096  # A stream that has learnt this many rows learns from every other one.


class Buffer:
    """One stream's `Tables`, and the moments that its baseline is fitted to."""

    rows: Floats
    models: Floats
    tails: Floats
    heads: Floats
    moments: Floats
    blocks: Singles
    recent: Floats

    def __init__(self, width: int, settings: DetectorSettings, trigger: float) -> None:
        self.width, self.groups = width, math.ceil(width / LANES)
        self.statuses = np.zeros(1, STATUS)
        self.status: Any = _Status.from_buffer(self.statuses)
        status = self.status
        status.block, status.capacity = settings.scan_every, settings.buffer_length
        # An outlier lies in several windows, so holding some back would only add delay.
        longest = 0 if settings.blur else _LONGEST_OUTLIER
        status.lookahead = min(settings.min_segment // 2, longest)
        status.warm_up = max(settings.warm_up, 2 * settings.min_segment)
        status.noise_floor, status.season = settings.noise_floor, settings.season
        status.trigger, status.last_time, status.last_index = trigger, np.nan, np.nan
        # Windows have their deviations among their features.
        watches_spread = settings.watch_spread and not settings.blur
        status.spread_group = self.groups * watches_spread
        self.subset_counts = log_subset_counts(width)
        self.make_room_to_stage(status.block + status.lookahead)
        self.readings = aligned(new_readings(self.groups))
        self.causes = np.zeros((0, CAUSES_SIZE, LANES))
        self.slots = np.zeros((self.groups, 0, season.SLOT_SIZE, LANES), np.float32)
        self.running = season.new_running(self.groups)
        self.lead_records = np.zeros(len(View), LEAD)
        self.leads: list[Any] = list((_Lead * len(View)).from_buffer(self.lead_records))
        """The same records, for Python."""
        self.reset_leads()
        self.learnt = [0] * len(View)
        """The rows that each view has learnt from for good."""
        self.views: list[View] = []
        self.add_view(View.LEVELS)
        if watches_spread:
            self.add_view(View.SPREADS)

    def make_room_to_stage(self, count: int) -> None:
        """Start with empty room for this many rows that wait for their block."""
        self.staged = aligned(np.full((count, self.groups * LANES), np.nan))
        room = len(self.staged) + self.status.capacity
        self.stamps, self.strides = np.zeros((room, 2)), np.ones(room)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in Tables._fields:
            self.__dict__.pop("boxed", None)

    @cached_property
    def boxed(self) -> Box[Tables]:
        """The tables, for kernels. The box is packed anew when one of them has been replaced."""
        return pack(Tables(*(getattr(self, name) for name in Tables._fields)))

    def add_view(self, view: View) -> None:
        """Append a view that has learnt nothing."""
        for name, table in self._blank(self.groups).items():
            joined = aligned(np.concatenate([getattr(self, name), table])) if self.views else table
            setattr(self, name, joined)
        self.views.append(view)

    def forget(self) -> None:
        """Start the baseline of every view anew."""
        for name, table in self._blank(len(self.rows)).items():
            getattr(self, name)[:] = table
        self.learnt = [0] * len(View)

    def _blank(self, groups: int) -> Arrays:
        block, capacity = self.status.block, self.status.capacity
        sizes = {
            # Groups that lie a power of two apart would fight over the same cache sets.
            "rows": capacity + 1,
            "models": predictor.MODEL_SIZE,
            "tails": predictor.TRACKER_SIZE,
            "heads": predictor.TRACKER_SIZE,
            "moments": predictor.MOMENTS_SIZE,
            "recent": block + TAPS,
        }
        tables: Arrays = {name: aligned_zeros((groups, n, LANES)) for name, n in sizes.items()}
        # Rows that have never been written take no memory, which makes a new stream cheap.
        tables["rows"][:, : self.status.filled] = np.nan
        tables["blocks"] = aligned_zeros(
            (groups, SIGNATURE + 1, capacity // block + 2, LANES), np.float32
        )
        tables["blocks"][:, SIGNATURE] = tables["models"][:, predictor.SPACING] = 1.0
        tables["models"][:, predictor.KURTOSIS] = YOUNG_KURTOSIS
        tables["models"][:, predictor.JUMP_SHARE] = _SEASON_ERROR * self.status.is_learnt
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

    def levels_between(self, start: int, end: int) -> Floats:
        """A copy of some rows, as (rows, channels)."""
        return _as_columns(self.rows, start, end, self.width)

    def goes_back(self, column: int, jump: float, rows: int) -> bool:
        """Whether the first `rows` that are held back undo most of a channel's last jump."""
        group, lane = divmod(column, LANES)
        ahead = self.staged[: min(rows, self.status.staged), column]
        return bool(((self.readings[group, LAST, lane] - ahead) * jump > jump * jump / 2).any())

    def undoes_start(self, column: int, jump: float) -> bool:
        """Whether a jump takes a channel most of the way back to where it was before the buffer."""
        group, lane = divmod(column, LANES)
        back = self.tails[group, 0, lane] - self.rows[group, 0, lane]
        return bool(back * jump > jump * jump / 2)

    def rewind(self) -> None:
        """Have the heads follow the rows again, since the baseline or the first row has changed."""
        _rewind(self.tails, self.heads, self.recent)
        self.status.tracked = self.status.blocks = self.status.latest = 0

    def forget_leads(self) -> None:
        """Forget what the scan has found."""
        for lead in self.leads:
            lead.strength = 0.0

    def reset_leads(self) -> None:
        """Forget what the scan has found, and lower its triggers."""
        for lead in self.leads:
            lead.strength, lead.triggers[:] = 0.0, [self.status.trigger] * LEVELS

    def drop(self, count: int, learnt: int, move_is_normal: bool) -> None:
        """Drop the first `count` rows, having learnt from the first `learnt` of them."""
        views = range(len(self.views))
        is_thinned = self.learnt[views[-1]] >= _THINNED_AFTER
        tables = self.models, self.tails, self.moments
        learn(self.rows, self.strides, learnt, -1, *tables, move_is_normal, is_thinned)
        for view in views:
            self.learnt[view] += learnt
        _drop_rows(self.boxed, count)


@exact_kernel
def _drop_rows(boxed: Box[Tables], count: int) -> None:
    tables = boxed.contents
    status, rows, stamps = tables.statuses[0], tables.rows, tables.stamps
    status.filled, status.dropped = max(status.filled - count, 0), status.dropped + count
    for group in range(len(rows)):
        for t in range(status.filled):
            store(rows, group, t, load(rows, group, t + count))
    for t in range(status.filled + status.staged):
        stamps[t, INDEX], stamps[t, TIME] = stamps[t + count, INDEX], stamps[t + count, TIME]
        tables.strides[t] = tables.strides[t + count]
    status.tracked, status.scanned = max(status.tracked - count, 0), max(status.scanned - count, 0)
    status.due = max(status.due - count, 0)
    for view in range(len(tables.lead_records)):
        tables.lead_records[view].split -= count


@exact_kernel
def _as_columns(rows: Floats, start: int, end: int, width: int) -> Floats:
    table = np.empty((end - start, width))
    for t in range(start, end):
        for column in range(width):
            table[t - start, column] = rows[column // LANES, t, column % LANES]
    return table


@exact_kernel
def _rewind(tails: Floats, heads: Floats, recent: Floats) -> None:
    for group in range(len(heads)):
        is_known = load(tails, group, predictor.ERRORS) >= predictor.ENOUGH_FOR_NOISE
        for row in range(predictor.TRACKER_SIZE):
            figure = load(tails, group, row)
            if predictor.VARIANCE <= row <= predictor.ERRORS:
                figure = where(is_known, figure, load(heads, group, row))
            store(heads, group, row, figure)
        predictor.begin_level(heads[group])
        for row in range(recent.shape[1]):
            store(recent, group, row, 0.0)


@exact_kernel
def begin_levels(trackers: Floats) -> None:
    """Note a change of unknown size in every group."""
    for group in range(len(trackers)):
        predictor.begin_level(trackers[group])
