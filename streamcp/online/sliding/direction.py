"""Reduce the channels to one series along the direction of a jump."""

import math

from streamcp.kernels.compiled import Floats, Singles, step
from streamcp.kernels.lanes import (
    LANES,
    anywhere,
    larger,
    load,
    magnitude,
    spread,
    sqrt,
    store,
    total,
    where,
)
from streamcp.online.sliding.contrast import (
    AFTER,
    BEFORE,
    ERROR,
    ERROR_AFTER,
    ERROR_BEFORE,
    INFLATION,
    SCORE,
    VARIANCE,
)
from streamcp.online.sliding.dependence import SUMMARY_SIZE, clear

_PENALTIES = (0.0, 1.0, 2.0, 3.0)


@step
def choose_penalty(contrast: Floats) -> float:
    """The soft threshold (the paper's lambda, in standard errors) that keeps most of the signal.

    Stein's identity tells how much of a thresholded jump's length is noise, which lets one rule
    serve both sparse and dense changes.
    """
    best, best_signal = 0.0, -math.inf
    for penalty in _PENALTIES:
        signal, squares = spread(0.0), spread(0.0)
        for first in range(0, contrast.shape[1], LANES):
            size = sqrt(load(contrast, SCORE, first))
            kept = larger(size - penalty, 0.0)
            signal += where(kept > 0, kept * size - 1.0, 0.0)
            squares += kept * kept
        length = math.sqrt(total(squares))
        if length > 0 and total(signal) / length > best_signal:
            best, best_signal = penalty, total(signal) / length
    return best


@step
def project(
    rows: Singles,
    start: int,
    length: int,
    contrast: Floats,
    history: Floats,
    cut: float,
    penalty: float,
    series: Singles,
    series_history: Floats,
) -> tuple[float, float]:
    """Sum the channels that pass `cut`, each weighted by its thresholded jump over its noise.

    Every lane of `series` receives the sum. Its zero is midway between the two means, and a
    missing value counts as midway too. `series_history` receives the weighted mean of the
    channels' histories. Returns the long-run variance that the series would have if the channels
    were independent, and how far fitting the weights to the same samples has widened its jump.
    """
    opening, closing = len(rows), 0  # The first and last groups to pass begin and end the sums.
    for group in range(len(rows)):
        if anywhere(load(contrast, SCORE, group * LANES) > cut):
            opening, closing = min(opening, group), group
    opening = min(opening, closing)
    clear(series_history)
    independent, pull = spread(0.0), spread(0.0)
    for group in range(opening, closing + 1):
        first, members = group * LANES, rows[group, start:]
        passes = load(contrast, SCORE, first) > cut
        if not anywhere(passes) and group != closing:
            continue
        before = load(contrast, BEFORE, first)
        jump = load(contrast, AFTER, first) - before
        size = sqrt(load(contrast, SCORE, first))
        standard_error = sqrt(load(contrast, ERROR, first))
        weight = where(passes, (size - penalty) / standard_error, 0.0)
        weight, middle = where(jump > 0, weight, 0 - weight), before + 0.5 * jump
        for t in range(length):
            value = load(members, t, 0)
            term = where(value == value, weight * (value - middle), 0.0)
            term = term if group == opening else term + load(series, t, 0)
            store(series, t, 0, spread(total(term)) if group == closing else term)

        share = weight * weight * load(contrast, VARIANCE, first) * load(contrast, INFLATION, first)
        independent += share
        for row in range(SUMMARY_SIZE):
            summed = load(series_history, row, 0) + share * load(history, row, first)
            store(series_history, row, 0, summed)
        errors = load(contrast, ERROR_BEFORE, first) + load(contrast, ERROR_AFTER, first)
        pull += where(passes, errors * size / (magnitude(jump) * standard_error), 0.0)
    for row in range(SUMMARY_SIZE):
        mean = total(load(series_history, row, 0)) / (total(independent) + 1e-300)
        store(series_history, row, 0, mean)
    return total(independent), total(pull)
