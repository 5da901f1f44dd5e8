"""Describe a confirmed change in the terms of the input: when, of what kind, and what moved."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcp.baseline import season
from streamcp.baseline.predictor import AVERAGES, JUMP_FLOOR
from streamcp.events import MOST_CHANNELS_LISTED, Kind
from streamcp.inference import shapes
from streamcp.inference.bounds import DRIFTING, best_row
from streamcp.inference.contrast import ERROR, JUMP, NOISE, NOISE_AFTER, NOISE_BEFORE, SCORE
from streamcp.inference.evidence import greatest_surprise
from streamcp.inference.look import Fit, Rules
from streamcp.inference.projection import choose_penalty
from streamcp.intake.rows import INDEX, TIME
from streamcp.kernels.compiled import Floats, Integers, exact_kernel
from streamcp.kernels.lanes import LANES, larger, load, spread, total, where
from streamcp.modes.levels import MOST_ROWS, Sides
from streamcp.online.buffer import Buffer, View
from streamcp.online.moves import finished_length
from streamcp.settings import DetectorSettings

_SHOWS = 0.5  # In thresholds: a view that shows this much of a confirmed change shares in it.
_DRIFT_READINGS = 4  # A drifting channel's level is that of its last readings.


class Stamp(NamedTuple):
    """A sample's index, and its time or NaN."""

    sample: int
    time: float


class Moved(NamedTuple):
    """One column's level on each side of a change, or its standard deviation."""

    column: int
    before: float
    after: float
    is_deviation: bool = False


@dataclass(frozen=True)
class Description:
    """A change, as its event will tell it."""

    start: Stamp
    low: Stamp
    high: Stamp
    kind: Kind
    jump_size: float
    variance: float
    moved: list[Moved]


@dataclass(frozen=True)
class Finding(Description):
    """The same, with how it was found."""

    row: int
    """The start, counted over all the rows that the buffer has had."""
    fit: Fit
    sides: Sides


def describe(
    buffer: Buffer, fit: Fit, low: int, high: int, settings: DetectorSettings, rules: Rules
) -> Finding:
    """`low` and `high` are the ends of the interval, in rows."""
    row = best_row(fit, low, high)
    low, high = min(low, row), max(high, row)
    contrasts = {
        view: fit.contrast
        if place == fit.view
        and fit.shape == shapes.STEP  # A move's size depends on its very shape.
        else buffer.stretch(place, fit.end).compare(fit.split, fit.shape, rules.fewest_after)[0]
        for place, view in enumerate(buffer.views)
    }
    shows = {
        view: contrast
        for view, contrast in contrasts.items()
        if view == buffer.views[fit.view]
        or greatest_surprise(contrast[SCORE], buffer.subset_counts) >= _SHOWS * rules.threshold
    }
    levels, spreads = shows.get(View.LEVELS, shows.get(View.OWN_PARTS)), shows.get(View.SPREADS)
    done = shapes.share_done(fit.shape, fit.age)  # A move is told as far as it has come.
    kind: Kind = "spread"
    moved: list[Moved] = []
    if levels is not None:
        kind = "step" if shapes.is_abrupt(fit.shape) else "gradual"
        moved = _levels(buffer, levels, row, done)
    if spreads is not None:
        moved += _deviations(
            contrasts[View.LEVELS], strongest_columns(spreads[SCORE].ravel(), buffer.width)
        )

    measured = contrasts[buffer.views[fit.view]] if levels is None else levels
    size = _length(measured, choose_penalty(measured[SCORE])) * done
    energy = float(np.square(fit.measure.signature).sum()) / fit.readings
    variance = size**2 / (
        fit.sharpness * (energy if fit.shape == shapes.STEP else done**2) + 1e-100
    )
    stamps = stamps_around(
        buffer.stamps[: buffer.status.filled + buffer.status.staged],
        row,
        low,
        high,
        settings.blur,
    )
    counted = buffer.status.dropped + row
    sides = _sides(buffer, fit, low, high, settings.blur)
    return Finding(*stamps, kind, size, variance, moved[:MOST_CHANNELS_LISTED], counted, fit, sides)


def _sides(buffer: Buffer, fit: Fit, low: int, high: int, blur: int) -> Sides:
    """Copy the rows that lie clear of the change, from which its mode is told."""
    length = finished_length(fit)
    left = max(low - blur, (fit.split + 1) // 2)
    reached = fit.split + (fit.age // 2 if length is None else length)
    reached = max(reached, min(high + blur, fit.split + fit.age // 2))
    before = buffer.levels_between(max(left - MOST_ROWS, 0), left)
    after = buffer.levels_between(reached, min(fit.end, reached + MOST_ROWS))
    least_error = buffer.models[: buffer.groups, JUMP_FLOOR].flatten()[: buffer.width]
    causes = np.hstack(list(buffer.causes))[:, : buffer.width] if len(buffer.causes) else None
    return Sides(before, after, least_error, length is None, causes)


def stamps_around(
    stamps: Floats, row: int, low: int, high: int, blur: int
) -> tuple[Stamp, Stamp, Stamp]:
    """The stamps of a row and of its interval's ends, widened by the windows' blur."""
    rows = [row, max(low - blur, 0), min(high + blur, len(stamps) - 1), max(low - 1, 0)]
    start, first, final, before = (
        Stamp(int(stamps.item(row, INDEX)), stamps.item(row, TIME)) for row in rows
    )
    if not blur and before.sample + 1 < first.sample:  # It may have come during an outage.
        first = Stamp(before.sample + 1, before.time)
    return start, first, final


@exact_kernel
def _length(contrast: Floats, penalty: float) -> float:
    """The paper's xi, less what noise adds to it."""
    summed = spread(0.0)
    for group in range(contrast.shape[1]):
        jump, error = load(contrast, JUMP, group), load(contrast, ERROR, group)
        # The floor of a jump's error is no bias in it, so at most half is taken off.
        square = larger(jump * jump - error, jump * jump * 0.5) / load(contrast, NOISE, group)
        is_kept = (load(contrast, SCORE, group) > penalty * penalty) & (error < jump * jump)
        summed += where(is_kept, square, 0.0)
    return math.sqrt(total(summed))


def strongest_columns(scores: Floats, width: int) -> Integers:
    """The strongest column, and others that pass what the largest of noise would reach."""
    clear = np.count_nonzero(scores > 2 * math.log(width) + 4)
    return (-scores).argsort(kind="stable")[: min(max(clear, 1), MOST_CHANNELS_LISTED)]


def _levels(buffer: Buffer, contrast: Floats, row: int, done: float) -> list[Moved]:
    columns = strongest_columns(contrast[SCORE].ravel(), buffer.width)
    befores = _levels_before(buffer.rows, buffer.models, columns, row)
    if buffer.status.is_learnt:
        befores += season.pattern_at(buffer.status, buffer.stamps[row, TIME], buffer.slots)[columns]
    afters = befores + done * contrast[JUMP].ravel()[columns]
    return list(map(Moved, columns.tolist(), befores.tolist(), afters.tolist()))


def _deviations(levels: Floats, columns: Integers) -> list[Moved]:
    befores, afters = (
        np.sqrt(levels[side].ravel()[columns]).tolist() for side in (NOISE_BEFORE, NOISE_AFTER)
    )
    return list(map(Moved, columns.tolist(), befores, afters, [True] * len(columns)))


@exact_kernel
def _levels_before(rows: Floats, models: Floats, columns: Integers, split: int) -> Floats:
    levels = np.empty(len(columns))
    for place, column in enumerate(columns):
        group, lane = divmod(column, LANES)
        persistence, count, mean = 0.0, 0, 0.0
        for k in range(AVERAGES):
            persistence += models[group, k, lane]
        for t in range(split - 1, -1, -1):
            value = rows[group, t, lane]
            if value == value and (persistence < DRIFTING or count < _DRIFT_READINGS):
                count += 1
                mean += (value - mean) / count
        levels[place] = mean
    return levels
