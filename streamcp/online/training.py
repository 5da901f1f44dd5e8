"""Keep a buffer's baseline up to date: its weights, shared causes, slow channels and season."""

import math

import numpy as np

from streamcp.baseline import causes, predictor, readings, season
from streamcp.baseline.learning import learn
from streamcp.baseline.weights import fit
from streamcp.intake.rows import TIME
from streamcp.kernels.compiled import Floats
from streamcp.kernels.lanes import LANES
from streamcp.online.advance import write_own_parts
from streamcp.online.buffer import Buffer, View, begin_levels
from streamcp.online.intake import TICK_ERROR
from streamcp.online.scan import write_signatures

_YOUTH = 1500
"""Until a view has learnt this many rows for good, it also learns from those in the buffer."""
# How far fitted causes leak into an own part for long spells, as a share of its variance. Both
# were set on the simulated shared causes of docs/accuracy.md.
_CAUSE_ERROR = 0.01
_UNSURE_ROWS = 50.0  # A fit on this few rows may leak all of it.
_EARLY_MOVES = 64  # A channel that turns slow after more moves was learnt from real readings.


def is_young(buffer: Buffer, view: int) -> bool:
    """Whether a view's baseline still rests on rows that may hold the change in question."""
    return buffer.learnt[view] < _YOUTH


def come_of_age(buffer: Buffer) -> None:
    """Trust what has been learnt, however little."""
    buffer.learnt = [max(rows, _YOUTH) for rows in buffer.learnt]


def refit_weights(
    buffer: Buffer,
    view: int,
    max_correlation: float,
    rows: int = 0,
    split: int = -1,
    move_is_normal: bool = False,
) -> None:
    """Fit a view to the rows that have left and, for now, to the first `rows` in the buffer,
    with a step allowed for at `split`."""
    part = buffer.part(view)
    models, trackers, moments = buffer.models[part], buffer.tails[part], buffer.moments[part]
    if rows:
        trackers, moments = trackers.copy(), moments.copy()
        learn(
            buffer.rows[part],
            buffer.strides,
            rows,
            split,
            models,
            trackers,
            moments,
            move_is_normal,
            False,
        )
        buffer.heads[part] = trackers
    fit(moments, trackers, models, max_correlation)
    write_signatures(models, buffer.status.block, buffer.blocks[part])


def refit_causes(buffer: Buffer, rows: int) -> bool:
    """Look for shared causes in the first `rows`. If there are any, renew the own parts' view."""
    groups = buffer.groups
    table = causes.find_causes(buffer.rows[:groups], rows)
    if table is None:
        return False
    buffer.causes = np.ascontiguousarray(table.reshape(-1, groups, LANES).transpose(1, 0, 2))
    if View.OWN_PARTS not in buffer.views:
        buffer.add_view(View.OWN_PARTS)
    filled, tails = buffer.status.filled, buffer.tails[-groups:]
    if buffer.learnt[0]:  # Averages are linear, so those of the own parts follow from the levels'.
        write_own_parts(buffer.tails[:groups], predictor.AVERAGES, buffer.causes.copy(), tails)
        np.nan_to_num(tails[:, : predictor.AVERAGES], copy=False)
        tails[:, predictor.LEVEL] = tails[:, predictor.AVERAGES - 1]
    begin_levels(tails)
    write_own_parts(buffer.rows[:groups], filled, buffer.causes, buffer.rows[-groups:])

    def passed_on(variances: Floats) -> Floats:
        return causes.in_own_parts(table, variances.ravel()).reshape(groups, LANES)

    levels, models = buffer.models[:groups], buffer.models[-groups:]
    ticks = np.array([readings.resolution(group) for group in buffer.readings])
    models[:, predictor.SPACING] = levels[:, predictor.SPACING]
    models[:, predictor.VARIANCE_FLOOR] = passed_on(levels[:, predictor.VARIANCE_FLOOR])
    leak = max(_CAUSE_ERROR, (_UNSURE_ROWS / rows) ** 2) * buffer.causes[:, causes.OWN_VARIANCE]
    models[:, predictor.JUMP_FLOOR] = passed_on(TICK_ERROR * ticks**2) + leak
    return True


def forget_repeats(buffer: Buffer) -> bool:
    """Where a channel has just turned out to be slow, unlearn the repeats taken for readings."""
    if not buffer.status.may_have_repeats:
        return False
    table, buffer.status.may_have_repeats = buffer.readings, 0
    is_new = table[:, readings.PATIENCE] > table[:, readings.WAS_SLOW]
    if not is_new.any():
        return False
    table[:, readings.WAS_SLOW][is_new] = np.inf
    for group, lane in np.argwhere(is_new & (table[:, readings.MOVES] < _EARLY_MOVES)).tolist():
        values = buffer.rows[group, : buffer.status.filled, lane]
        views = slice(group, None, buffer.groups)
        buffer.rows[views, np.flatnonzero(np.diff(values) == 0) + 1, lane] = np.nan
        buffer.moments[views, :, lane] = buffer.models[views, : predictor.AVERAGES, lane] = 0.0
        for trackers in (buffer.tails, buffer.heads):
            trackers[views, predictor.VARIANCE :, lane] = 0.0
    return True


def lay_out_season(buffer: Buffer) -> None:
    """Cut the season into slots that suit the rate of the rows so far."""
    status = buffer.status
    times = buffer.stamps[: status.filled + status.staged, TIME]
    times = times[~np.isnan(times)]
    intervals = np.diff(times)
    is_regular = len(intervals) > 0 and np.median(intervals) > 0
    interval = np.median(intervals) if is_regular else status.usual_seconds
    count, status.is_exact = season.choose_slots(status.season, float(interval))
    seconds = status.slot_seconds = status.season / count
    status.slot_origin = status.last_time - seconds / 2 if status.is_exact else 0.0
    first = times[-min(status.staged, len(times))] if len(times) else status.last_time
    status.slot = math.floor((first - status.slot_origin) / seconds)
    buffer.slots = np.full((buffer.groups, count, season.SLOT_SIZE, LANES), np.nan, np.float32)
