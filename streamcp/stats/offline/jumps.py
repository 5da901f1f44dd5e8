"""A refitted change point, and the confidence interval that follows from it."""

from dataclasses import dataclass
from math import floor, sqrt
from typing import Literal

import numpy as np

from streamcp.stats.compiled import Floats
from streamcp.stats.walk import empirical_walk_quantile, walk_quantile
from streamcp.stats.yao import yao_quantile

Regime = Literal["auto", "vanishing", "non-vanishing"]
Increments = Literal["gaussian", "laplace", "empirical"]

_MOST_OF_A_ROW = 0.75


@dataclass(frozen=True)
class Jump:
    """One change, seen along the direction of its jump between its two neighbours."""

    index: int
    size: float
    """The paper's xi."""
    variance: float
    """The paper's sigma squared."""
    before: Floats
    """The noise along the jump in each row since the last change."""
    after: Floats
    """The same up to the next change."""
    presence: Floats
    """For the rows of both, the share of the squared jump that lies in channels with a value."""


@dataclass(frozen=True)
class Span:
    """A confidence interval in rows. Both ends belong to it."""

    low: int
    high: int
    margin: float
    method: str


def confidence_span(
    jump: Jump, rows: int, confidence: float, regime: Regime, increments: Increments
) -> Span:
    """The interval for `jump` in a recording of `rows` rows."""
    if regime == "auto":
        # Yao's law is a limit for margins of many samples; rounded to a few, it covers too seldom.
        regime = "vanishing" if jump.size**2 < jump.variance else "non-vanishing"
    if regime == "vanishing":
        margin = yao_quantile(confidence) * jump.variance / jump.size**2
    else:
        margin = _walk_margin(jump, confidence, increments)
    split = len(jump.before)
    low = jump.index - _rows_within(margin, jump.presence[:split][::-1])
    high = jump.index + _rows_within(margin, jump.presence[split:])
    return Span(max(low, 1), min(high, rows - 1), float(margin), regime)


def _walk_margin(jump: Jump, confidence: float, increments: Increments) -> int:
    if jump.variance == 0:
        return 0
    ratio = jump.size / sqrt(jump.variance)
    if increments != "empirical":
        return walk_quantile(ratio, confidence, increments)
    # The residuals give the shape; the spread is the jump's variance, which allows for dependence.
    spread = sqrt(max(np.mean(jump.before**2), np.mean(jump.after**2)))
    if spread == 0:
        return 0
    return empirical_walk_quantile(ratio * spread, jump.before, jump.after, confidence)


def _rows_within(margin: float, presence: Floats) -> int:
    """How many rows a margin spans, when a row counts only as far as the jump can be seen in it."""
    reach = floor(margin) + _MOST_OF_A_ROW
    seen = np.cumsum(presence)
    return int(np.searchsorted(seen, reach)) + max(floor(reach - seen[-1]), 0)
