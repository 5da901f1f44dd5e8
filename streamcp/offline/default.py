"""The default estimator's events: merge changes that lie too close, and give each its interval."""

import math
from dataclasses import replace

import numpy as np

from streamcp.events import ChangePoint
from streamcp.inference.bounds import DRIFTING, interval
from streamcp.inference.shapes import STEP
from streamcp.offline.hindsight import Change, find_changes
from streamcp.offline.jumps import Jump, confidence_span
from streamcp.offline.rows import Rows
from streamcp.online.finding import Finding, Moved, stamps_around
from streamcp.online.intake import SPREAD_LAG
from streamcp.online.report import METHOD, Reporter
from streamcp.segment_settings import SegmentSettings
from streamcp.settings import DetectorSettings

_TIMING = {"buffer_length", "scan_every", "min_segment", "warm_up", "max_wait"}
_LEAST_MIN_SEGMENT = 4  # The lowest `min_segment` that DetectorSettings allows.
_MAY_BE_A_RAMP = 5.0  # A gain in fit. The laws of a step's error know nothing of ramps.
_PULSE = 1 / 3  # Changes that leave less than this of their jump have cancelled.


def search(rows: Rows, settings: DetectorSettings, every: float, apart: int) -> list[list[Change]]:
    """The changes, in groups that lie more than `apart` rows from each other."""
    usual = DetectorSettings(preset=settings.preset).model_dump(include=_TIMING)
    usual["min_segment"] = min(usual["min_segment"], max(apart + 1, _LEAST_MIN_SEGMENT))
    own = settings.model_copy(update=usual | {"false_alarm_every": every, "warm_up": 0})
    values = np.ascontiguousarray(rows.values, np.float64)
    groups: list[list[Change]] = []
    for change in find_changes(values, rows.times, rows.indices, own):
        if groups and change.finding.row - groups[-1][-1].finding.row <= apart:
            groups[-1].append(change)
        else:
            groups.append([change])
    return [group for group in groups if not _is_pulse(group)]


def _is_pulse(group: list[Change]) -> bool:
    """Whether the channel that moved most at each change of a group ends where it began."""

    def comes_back(main: Moved) -> bool:
        own = [m for one, _ in group for m in one.moved if m.column == main.column]
        return abs(sum(m.after - m.before for m in own)) < _PULSE * abs(main.after - main.before)

    return all(comes_back(change.finding.moved[0]) for change in group)


def strongest(group: list[Change]) -> Finding:
    """The change that stands for a group."""
    return max((change.finding for change in group), key=lambda finding: finding.jump_size)


def event(
    group: list[Change], level: float, method: SegmentSettings, reporter: Reporter, blur: int
) -> ChangePoint:
    """One event, whose interval spans those of the whole group at the confidence `level`."""
    bounded = [_bound(change, level, method, blur) for change in group]
    finding = replace(strongest(group), low=bounded[0][0].low, high=bounded[-1][0].high)
    _, name, margin = bounded[0]
    return reporter.event(finding, None, name, margin if len(group) == 1 and not blur else None)


def _bound(
    change: Change, level: float, method: SegmentSettings, blur: int
) -> tuple[Finding, str, float | None]:
    finding, fit = change.finding, change.finding.fit
    row = int(change.stamps[:, 0].searchsorted(finding.start.sample))
    ramp_lead = (fit.profile.gradual.max() - fit.gain) / fit.measure.variance
    is_plain = (
        fit.shape == STEP and fit.projection.weights.sum() <= DRIFTING and finding.variance > 0
    )
    if finding.kind == "spread":
        (low, high), name, margin = interval(fit, level), METHOD, None
        low = max(low - SPREAD_LAG, 0)
    elif (
        method.regime == METHOD
        or not is_plain
        or (method.regime == "auto" and ramp_lead > _MAY_BE_A_RAMP)
    ):
        (low, high), name, margin = interval(fit, level), METHOD, None
    else:
        span = confidence_span(
            _as_jump(finding, row), fit.end, level, method.regime, method.increments
        )
        low, high, margin, name = span
    _, first, last = stamps_around(change.stamps, row, min(low, row), max(high, row), blur)
    return replace(finding, low=first, high=last), name, margin


def _as_jump(finding: Finding, row: int) -> Jump:
    fit, seen = finding.fit, finding.fit.projection.rows
    noise, presence = np.zeros((2, fit.end))
    noise[seen] = fit.measure.noise * math.sqrt(finding.variance / fit.measure.variance)
    presence[seen] = fit.projection.presence
    return Jump(row, finding.jump_size, finding.variance, row, noise, presence)
