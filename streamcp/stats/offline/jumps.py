"""A refitted change point, and the confidence interval that follows from it."""

from dataclasses import dataclass, replace
from math import floor, sqrt
from typing import Literal, NamedTuple, Self

import numpy as np

from streamcp.stats.compiled import Floats
from streamcp.stats.profile import plausible_splits, tolerated_loss
from streamcp.stats.walk import empirical_walk_quantile, walk_quantile
from streamcp.stats.yao import yao_quantile

Regime = Literal["auto", "vanishing", "non-vanishing", "likelihood-ratio"]
Increments = Literal["gaussian", "laplace", "empirical"]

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
    means: Floats
    """Each channel's mean before the change (row 0) and after it."""
    scores: Floats
    """How far each channel moved, in standard errors."""

    @property
    def difficulty(self) -> float:
        """The unit of the error in samples: sigma squared over xi squared."""
        return self.variance / self.size**2

    def resized(self, size: float) -> Self:
        """The same in other units."""
        ratio = size / self.size
        return replace(self, size=size, variance=self.variance * ratio**2, noise=self.noise * ratio)

    def moved_to(self, index: int) -> Self:
        """The same with its change a few rows away, so that those between change sides."""
        split = self.split + index - self.index
        between = slice(*sorted((split, self.split)))
        noise = self.noise.copy()
        noise[between] += np.sign(split - self.split) * self.size * self.presence[between]
        return replace(self, index=index, split=split, noise=noise)


class Span(NamedTuple):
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
        below = _rows_within(margin, jump.presence[: jump.split][::-1])
        above = _rows_within(margin, jump.presence[jump.split :])
    return Span(max(jump.index - below, 1), min(jump.index + above, rows - 1), margin, regime)


def _walk_margin(jump: Jump, confidence: float, increments: Increments) -> int:
    if jump.difficulty < _NOISELESS:
        return 0
    ratio = 1 / sqrt(jump.difficulty)
    if increments != "empirical":
        return walk_quantile(ratio, confidence, increments)
    # The residuals give the shape; the spread is the jump's variance, which allows for dependence.
    before, after = _sides(jump)
    return empirical_walk_quantile(ratio, before, after, confidence)


def _sides(jump: Jump) -> tuple[Floats, Floats]:
    """The noise before and after the change, in the rows that show the jump."""
    shown = jump.presence > 0
    split = np.count_nonzero(shown[: jump.split])
    noise = jump.noise[shown]
    return noise[:split], noise[split:]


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
    seen = np.cumsum(presence)
    return int(np.searchsorted(seen, reach)) + max(floor(reach - seen[-1]), 0)
