"""A watch as named arrays, and back. Tables are stored a column to a channel, without padding.

They may be restored into a wider watch, or one with another buffer, block or set of views.
"""

from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.baseline import season
from streamcp.baseline.causes import CAUSES_SIZE
from streamcp.errors import StateError
from streamcp.kernels.arrays import Arrays, copy_into
from streamcp.kernels.lanes import LANES
from streamcp.online.buffer import Buffer, View
from streamcp.online.moves import Move
from streamcp.online.scan import write_signatures
from streamcp.online.tables import PROGRESS, SIGNATURE
from streamcp.online.watch import Candidate, Watch
from streamcp.settings import DetectorSettings

_SHAPED_BY = ("buffer_length", "scan_every", "watch_spread", "false_alarm_every")
_KEEPER = ("since_change", "usual_quiet", "causes_due", "weights_due")
_SCAN_TABLES = ("heads", "blocks", "recent")


def save_watch(watch: Watch) -> Arrays:
    """All that a new watch lacks."""
    buffer, keeper, width = watch.buffer, watch.keeper, watch.buffer.width
    filled, staged, leads = buffer.status.filled, buffer.status.staged, buffer.leads
    arrays: Arrays = {
        "settings": np.array([getattr(watch.settings, name) for name in _SHAPED_BY], np.float64),
        "status": np.array([getattr(buffer.status, name) for name, _ in PROGRESS], np.float64),
        "leads": np.array([[one.strength, one.split, one.level, *one.triggers] for one in leads]),
        "learnt": np.array(buffer.learnt),
        "keeper": np.array([getattr(keeper, name) for name in _KEEPER]),
        "move": np.array(astuple(keeper.move) if keeper.move else (), np.int64),
        "candidate": np.array(astuple(watch.candidate) if watch.candidate else (), np.float64),
        "views": np.array(buffer.views, np.int64),
        "staged": buffer.staged[:staged, :width],
        "stamps": buffer.stamps[: filled + staged],
        "strides": buffer.strides[: filled + staged],
    }
    return arrays | {name: _columns(table, width) for name, table in _tables(buffer).items()}


def restore_watch(width: int, settings: DetectorSettings, saved: Arrays) -> Watch:
    """Carry on from `save_watch`. Kernels check no bounds, so this does."""
    then = dict(zip(_SHAPED_BY, saved["settings"].tolist(), strict=True))
    is_same = all(getattr(settings, name) == value for name, value in then.items())
    watch = Watch(width, settings)
    buffer, status = watch.buffer, watch.buffer.status
    _restore_progress(buffer, saved)
    _check(buffer, saved, int(then["buffer_length"]), int(then["scan_every"]))
    if (excess := status.filled - status.capacity) > 0:
        former = settings.model_copy(update={"buffer_length": int(then["buffer_length"])})
        watch = restore_watch(width, former, saved)
        watch.buffer.drop(excess, excess, move_is_normal=False)
        watch.keeper.since_change += excess
        watch.candidate = None
        return restore_watch(width, settings, save_watch(watch))

    views = [View(view) for view in saved["views"].tolist()]
    if View.OWN_PARTS in views:
        buffer.add_view(View.OWN_PARTS)
        buffer.causes = np.zeros((buffer.groups, CAUSES_SIZE, LANES))
    shape = buffer.groups, len(saved["slots"]), season.SLOT_SIZE, LANES
    buffer.slots = np.full(shape, np.nan, np.float32)
    _restore_rows(buffer, saved)
    for name, table in _tables(buffer).items():
        view, _, kind = name.rpartition(" ")
        if (not view or View[view] in views) and (is_same or kind not in _SCAN_TABLES):
            _fill(table, saved[name], name)
    write_signatures(buffer.models, status.block, buffer.blocks)

    keeper = watch.keeper
    for name, count in zip(_KEEPER, saved["keeper"].tolist(), strict=True):
        setattr(keeper, name, count)
    if len(saved["move"]):
        age, quiet, flat_rows, is_normal = saved["move"].tolist()
        keeper.move = Move(age, quiet, flat_rows, bool(is_normal))
    if len(saved["candidate"]):
        split, view, end, evidence, is_loud = saved["candidate"].tolist()
        if not (2 <= split < end <= status.filled and 0 <= view < len(views)):
            raise StateError("the saved detector's pending change does not fit its settings")
        place = buffer.views.index(views[int(view)]) if views[int(view)] in buffer.views else 0
        watch.candidate = Candidate(int(split), place, int(end), evidence, bool(is_loud))
    if not is_same:
        learnt = dict(zip(views, saved["learnt"].tolist(), strict=False))
        buffer.learnt[: len(buffer.views)] = [learnt.get(view, 0) for view in buffer.views]
        buffer.reset_leads()
        buffer.rewind()
    return watch


def _restore_progress(buffer: Buffer, saved: Arrays) -> None:
    for (name, kind), value in zip(PROGRESS, saved["status"].tolist(), strict=True):
        setattr(buffer.status, name, int(value) if kind == "<i8" else value)
    buffer.status.may_have_repeats = 1
    for lead, figures in zip(buffer.leads, saved["leads"].tolist(), strict=True):
        lead.strength, lead.split, lead.level = figures[0], int(figures[1]), int(figures[2])
        lead.triggers[:] = figures[3:]
    buffer.learnt = [int(rows) for rows in saved["learnt"].reshape(len(View)).tolist()]


def _check(buffer: Buffer, saved: Arrays, capacity: int, block: int) -> None:
    status = buffer.status
    if not (
        0 <= status.tracked <= status.filled <= capacity
        and min(status.scanned, status.blocks, status.staged) >= 0
        and 0 <= status.latest <= block
        and status.staged == len(saved["staged"])
        and status.filled + status.staged == len(saved["stamps"]) == len(saved["strides"])
        and (len(saved["slots"]) > 0) == (status.slot_seconds > 0) >= bool(status.is_learnt)
        and all(0 <= lead.level < len(lead.triggers) for lead in buffer.leads)
    ):
        raise StateError("the saved detector's counts of rows do not fit its settings")


def _restore_rows(buffer: Buffer, saved: Arrays) -> None:
    staged, width = saved["staged"].shape
    buffer.make_room_to_stage(max(staged, len(buffer.staged)))
    buffer.rows[:, : buffer.status.filled] = np.nan
    buffer.staged[:staged, :width] = saved["staged"]
    buffer.stamps[: len(saved["stamps"])] = saved["stamps"]
    buffer.strides[: len(saved["strides"])] = saved["strides"]


def _tables(buffer: Buffer) -> Arrays:
    """Views of the tables that have a lane for each channel."""
    tables = {name: getattr(buffer, name) for name in ("readings", "running", "slots")}
    if len(buffer.causes):
        tables["causes"] = buffer.causes
    for place, view in enumerate(buffer.views):
        part = buffer.part(place)
        own = {
            "rows": buffer.rows[part, : buffer.status.filled],
            "blocks": buffer.blocks[part, :SIGNATURE],
            **{
                name: getattr(buffer, name)[part]
                for name in ("models", "tails", "heads", "moments", "recent")
            },
        }
        tables |= {f"{view.name} {name}": table for name, table in own.items()}
    return tables


def _by_channel(table: NDArray[Any]) -> NDArray[Any]:
    """A view with the groups next to the lanes."""
    return table.transpose(*range(1, table.ndim - 1), 0, -1)


def _columns(table: NDArray[Any], width: int) -> NDArray[Any]:
    return _by_channel(table).reshape(*table.shape[1:-1], len(table) * LANES)[..., :width]


def _fill(table: NDArray[Any], columns: NDArray[Any], name: str) -> None:
    flat, view = _columns(table, len(table) * LANES), _by_channel(table)
    copy_into({name: flat[..., : columns.shape[-1]]}, {name: columns})
    view[...] = flat.reshape(view.shape)
