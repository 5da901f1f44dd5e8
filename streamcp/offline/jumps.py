"""A refitted change point, and the confidence interval that follows from it."""

from dataclasses import dataclass
from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

from streamcp.inference.profile import plausible_splits, tolerated_loss
from streamcp.inference.walk import empirical_walk_quantile, walk_quantile
from streamcp.inference.yao import yao_quantile
from streamcp.kernels.compiled import Floats

Regime = Literal["auto", "vanishing", "non-vanishing", "likelihood-ratio"]
Increments = Literal["gaussian", "laplace", "empirical"]

_SHORTEST_END = 5
_MOST_OF_A_ROW = 0.75
_NOISELESS = 1e-18  # Of the squared jump: less is rounding error.


@dataclass(frozen=True)
class Jump:
    """One change, seen along the direction of its jump between its two neighbours."""

    index: int
    size: float
    """The paper's xi."""
    variance: float
    """The paper's sigma squared."""
    split: int
    """How many of the rows below lie before the change."""
    noise: Floats
    """Along the jump, in each row from the last change to the next."""
    presence: Floats
    """For the same rows, the share of the squared jump that lies in channels with a value."""

    @property
    def difficulty(self) -> float:
        """The unit of the error in samples: sigma squared over xi squared."""
        return self.variance / self.size**2


class Span(NamedTuple):
    """A confidence interval in rows. Both ends belong to it."""

    low: int
    high: int
    margin: float
    method: str


def confidence_span(
    jump: Jump, rows: int, confidence: float, regime: Regime, increments: Increments
) -> Span:
    """The interval for `jump` in a recording of `rows` rows. It ends at the next changes."""
    if regime == "auto":
        # Yao's law is a limit for margins of many samples.
        regime = "vanishing" if jump.difficulty > 1 else "non-vanishing"
    if regime == "likelihood-ratio":
        below, above = _plausible_reach(jump, confidence)
        margin = (below + above) / 2
    else:
        if regime == "vanishing":
            margin = yao_quantile(confidence) * jump.difficulty
        else:
            margin = _walk_margin(jump, confidence, increments)
        margin = min(margin, len(jump.noise))
        below = _rows_within(margin, jump.presence[: jump.split][::-1])
        above = _rows_within(margin, jump.presence[jump.split :])
    # Fewer rows than these pass for a spike, so the change may lie anywhere among them.
    if jump.index <= _SHORTEST_END:
        below = jump.index
    if rows - jump.index <= _SHORTEST_END:
        above = rows - jump.index
    return Span(max(jump.index - below, 1), min(jump.index + above, rows - 1), margin, regime)


def _walk_margin(jump: Jump, confidence: float, increments: Increments) -> int:
    if jump.difficulty < _NOISELESS:
        return 0
    if increments != "empirical":
        return walk_quantile(jump.size / sqrt(jump.variance), confidence, increments)
    shown = jump.presence > 0
    sides = np.split(jump.noise[shown], [int(shown[: jump.split].sum())])
    # The residuals are stretched to the jump's variance, which allows for dependence.
    variance = max([jump.variance, *(float(side @ side) / max(len(side), 1) for side in sides)])
    return empirical_walk_quantile(jump.size / sqrt(variance), sides[0], sides[1], confidence)


def _plausible_reach(jump: Jump, confidence: float) -> tuple[int, int]:
    """The streaming detector's interval: the splits that fit nearly as well as the best one."""
    levels = np.where(np.arange(len(jump.noise)) < jump.split, -0.5, 0.5)
    loss = np.append(0.0, np.cumsum(jump.noise / jump.size + levels * jump.presence))
    difficulty = max(jump.difficulty, _NOISELESS)
    freedom = 2.0 * min(jump.split, len(jump.noise) - jump.split)
    slack = difficulty * tolerated_loss(difficulty**-0.5, freedom, 1 - sqrt(confidence))
    low, high = plausible_splits(loss, jump.split, slack, slack)
    return jump.split - low, high - jump.split


def _rows_within(margin: float, presence: Floats) -> int:
    """How many rows a margin spans, when a row counts only as far as the jump can be seen in it."""
    reach = round(margin) + _MOST_OF_A_ROW  # Rounded down, a small margin covers too seldom.
    return int(np.searchsorted(np.cumsum(presence), reach))
