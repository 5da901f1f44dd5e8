"""Gather the moments from which the weights are fitted, by robust least squares."""

import numpy as np

from streamcp.baseline.predictor import (
    AVERAGES,
    COUNT,
    ERRORS,
    FOURTHS,
    LEVEL,
    MOMENTS_SIZE,
    SINCE,
    SLOPE,
    SQUARES,
    TERMS,
    TINY,
    UNSETTLED,
    averages_in_use,
    begin_level,
)
from streamcp.baseline.tracking import (
    ERROR,
    FIRST_ERRORS,
    HUBER,
    PRESENCE,
    ROOM_SIZE,
    RUN,
    VALUE,
    Run,
    track,
)
from streamcp.kernels.compiled import Floats, exact_kernel, step
from streamcp.kernels.lanes import (
    LANES,
    anywhere,
    larger,
    load,
    ones,
    smaller,
    spread,
    store,
    where,
)

_MEMORY = 8192.0  # In readings.
_TAIL_MEMORY = 2048.0
_LARGEST_TAIL = 49.0  # Squared: beyond seven standard deviations it is a change, not a tail.
_NO_ERROR = 1e-6  # A channel that stands still has said nothing of how its noise behaves.
_SURE_LEVEL = 1000.0  # In readings. Its error then adds a thousandth to a correlation.
_AT_ONCE = 4  # The rows whose weighted terms fit in the registers of a processor.
_WEIGHT = ROOM_SIZE  # One more series in the room of a run.


@exact_kernel
def learn(
    rows: Floats,
    strides: Floats,
    count: int,
    split: int,
    models: Floats,
    trackers: Floats,
    moments: Floats,
    is_normal: bool,
    is_thinned: bool,
) -> None:
    """Move the trackers over the first `count` rows, and add them, or half, to the moments.

    A step is allowed for at row `split`. A move that is under way is taken out first, unless it
    `is_normal` and so to be learnt.
    """
    room, every = np.zeros((ROOM_SIZE + RUN, LANES)), 1 + is_thinned
    for group in range(len(rows)):
        series, model = rows[group], models[group]
        tracker, products = trackers[group], moments[group]
        slope, used, t = load(model, SLOPE) * (0.0 if is_normal else 1.0), averages_in_use(model), 0
        while t < count:
            if t == split:
                begin_level(tracker)
            end = min(split, count) if t < split else count
            run = track(series, strides, t, end, slope, model, used, True, tracker, room)
            _follow_level(run, tracker, room)
            _weigh_rows(run, every, tracker, products, room)
            for row in range(0, run.rows, _AT_ONCE * every):
                _add_products(row, every, products, room)
            t += run.rows
        for k in range(AVERAGES + 1):
            row = k if k < AVERAGES else LEVEL
            store(tracker, row, load(tracker, row) + slope * count)
        readings = load(products, COUNT)
        kept = where(readings > _MEMORY, _MEMORY / readings, 1.0)
        for row in range(MOMENTS_SIZE):
            store(products, row, kept * load(products, row))


@step
def _follow_level(run: Run, tracker: Floats, room: Floats) -> None:
    """Measure each row's terms from a level that has seen the rows before it.

    The error of a level that stands still is shared by all terms, and would pass for dependence.
    """
    since, shift = load(tracker, SINCE), spread(0.0)
    if not anywhere((since > 0) & (since < _SURE_LEVEL)):
        return
    for row in range(1, run.rows):
        shift += load(room, VALUE + row - 1) / larger(since - (run.rows - row), 1.0)
        store(room, VALUE + row, load(room, VALUE + row) - shift)
        for k in range(AVERAGES):
            settled = 1 - load(tracker, UNSETTLED + k)
            store(room, k * RUN + row, load(room, k * RUN + row) - settled * shift)


@step
def _weigh_rows(run: Run, every: int, tracker: Floats, products: Floats, room: Floats) -> None:
    """Give the rows of a run Huber's weights, count them, and add them to the measure of tails."""
    noted = informative = squares = fourths = spread(0.0)
    for row in range(0, RUN, every):
        weight = spread(0.0)
        if row < run.rows:
            error, weight = load(room, ERROR + row), run.trust * load(room, PRESENCE + row)
            size = where(weight > 0, error * error * run.precision, 0.0)
            weight *= HUBER * run.precision / larger(size, HUBER)
            noted, informative = noted + ones(weight > 0), informative + ones(size > _NO_ERROR)
            size = smaller(size, _LARGEST_TAIL)
            squares, fourths = squares + size, fourths + size * size
        store(room, _WEIGHT + row, weight)
    store(products, COUNT, load(products, COUNT) + informative)
    memory = smaller(load(tracker, ERRORS) - FIRST_ERRORS, _TAIL_MEMORY)
    gain = 1 / larger(memory, larger(noted, 1.0))
    for row, powers in ((SQUARES, squares), (FOURTHS, fourths)):
        mean = load(tracker, row)
        store(tracker, row, mean + gain * (powers + noted * (TINY - mean)))


@step
def _add_products(a: int, every: int, products: Floats, room: Floats) -> None:
    """Add those of the four rows from `a` on."""
    b, c, d, at = a + every, a + 2 * every, a + 3 * every, 0
    for first in range(0, TERMS * RUN, RUN):
        by_a = load(room, _WEIGHT + a) * load(room, first + a)
        by_b = load(room, _WEIGHT + b) * load(room, first + b)
        by_c = load(room, _WEIGHT + c) * load(room, first + c)
        by_d = load(room, _WEIGHT + d) * load(room, first + d)
        for second in range(0, first + 1, RUN):
            early = by_a * load(room, second + a) + by_b * load(room, second + b)
            late = by_c * load(room, second + c) + by_d * load(room, second + d)
            store(products, at, load(products, at) + (early + late))
            at += 1
