"""Reduce the channels to one series along the direction of a jump."""

import numpy as np

from streamcp.stats.compiled import Floats, Singles, kernel
from streamcp.stats.refit import soft_threshold
from streamcp.stats.sliding.contrast import (
    AFTER,
    BEFORE,
    ERROR,
    INFLATION,
    SCORE,
    VARIANCE,
    ERROR_AFTER,
    ERROR_BEFORE,
)
from streamcp.stats.sliding.dependence import SUMMARY_SIZE

_PENALTIES = (0.0, 1.0, 2.0, 3.0)


@kernel
def choose_penalty(scores: Floats) -> float:
    """The soft threshold (the paper's lambda, in standard errors) that keeps most of the signal.

    Stein's identity tells how much of a thresholded jump's length is noise, which lets one rule
    serve both sparse and dense changes.
    """
    best, best_signal = 0.0, -np.inf
    for penalty in _PENALTIES:
        signal, length = 0.0, 0.0
        for channel in range(len(scores)):
            size = np.sqrt(scores[channel])
            kept = soft_threshold(size, penalty)
            signal += kept * size - 1.0 if kept > 0 else 0.0
            length += kept * kept
        if length > 0 and signal / np.sqrt(length) > best_signal:
            best, best_signal = penalty, signal / np.sqrt(length)
    return best


@kernel
def project(
    rows: Singles,
    contrast: Floats,
    history: Floats,
    cut: float,
    penalty: float,
    series: Singles,
    series_history: Floats,
) -> tuple[float, float, float]:
    """Sum the channels that pass `cut`, each weighted by its thresholded jump over its noise.

    Zero in `series` is midway between the two means; a missing value counts as midway too.
    `series_history` receives the weighted mean of the channels' histories. Returns the long-run
    variance that the series would have if the channels were independent, and the amounts by which
    fitting the weights to the same samples has moved its mean before and after the split.
    """
    for t in range(len(series)):
        series[t] = 0.0
    for i in range(SUMMARY_SIZE):
        series_history[i] = 0.0
    independent, pull_before, pull_after = 0.0, 0.0, 0.0
    for channel in range(len(rows)):
        if contrast[SCORE, channel] <= cut:
            continue
        jump = contrast[AFTER, channel] - contrast[BEFORE, channel]
        size = np.sqrt(contrast[SCORE, channel])
        standard_error = np.sqrt(contrast[ERROR, channel])
        weight = np.sign(jump) * soft_threshold(size, penalty) / standard_error
        middle = contrast[BEFORE, channel] + 0.5 * jump
        row, factor, origin = rows[channel], np.float32(weight), np.float32(middle)
        for t in range(len(series)):
            series[t] += factor * (row[t] - origin) if row[t] == row[t] else np.float32(0.0)

        ratio = contrast[INFLATION, channel]
        share = weight * weight * contrast[VARIANCE, channel] * ratio
        independent += share
        for i in range(SUMMARY_SIZE):
            series_history[i] += share * history[channel, i]
        slope = size / (abs(jump) * standard_error)
        pull_before += slope * contrast[ERROR_BEFORE, channel]
        pull_after += slope * contrast[ERROR_AFTER, channel]
    for i in range(SUMMARY_SIZE):
        series_history[i] /= independent + 1e-300
    return independent, pull_before, pull_after
