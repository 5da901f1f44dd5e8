"""The paper's grid of simulations, its figures, and the same figures from `segment`."""

import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.streams import YAO_QUANTILES, Noise, paper_means
from streamcp import ChangePoint, segment

ESTIMATORS = ("truth", "kfjs", "inspect", "seeded")
"""Scenarios A and A' hand the true changes to the refit."""


class Cell(NamedTuple):
    """One point of the grid."""

    law: str
    changes: int
    rows: int
    channels: int

    @property
    def truth(self) -> np.ndarray:
        return np.arange(1, self.changes + 1) * self.rows // (self.changes + 1)

    def scenario(self, estimator: str) -> str:
        letter = "A" if estimator == "truth" else "C" if self.rows >= 1000 else "B"
        return letter + "'" * (self.law == "laplace")

    def draw(self, replicate: int) -> tuple[np.ndarray, np.ndarray]:
        """A recording, and its noise alone."""
        rng = np.random.default_rng([self.law == "laplace", *self[1:], replicate])
        (noise,) = Noise(self.channels, self.law).chunks(rng, self.rows, self.rows)
        means = paper_means(rng, self.changes + 1, self.channels).astype(np.float32)
        return noise + np.repeat(means, np.diff([0, *self.truth, self.rows]), axis=0), noise


class Figures(NamedTuple):
    """Means over replicates. Those after `match` count only replicates with the right number."""

    hausdorff: float
    match: float
    vanishing_coverage: float
    """This and the next three are of the first change."""
    vanishing_margin: float
    walk_coverage: float
    walk_margin: float
    simultaneous_coverage: float
    """Of all the non-vanishing intervals, each at 95%."""
    simultaneous_vanishing_coverage: float = np.nan
    rounded_coverage: float = np.nan
    """Of the vanishing interval as an event gives it, with its margin rounded to whole rows."""
    false_alarms: float = np.nan
    """The share of recordings of the noise alone in which the default finds a change."""


@cache
def published() -> dict[tuple[Cell, str], Figures]:
    """The tables of "Inference for Change Points in High Dimensional Mean Shift Models"."""
    figures = {}
    with Path(__file__).with_name("published.csv").open() as lines:
        for scenario, estimator, *cells in list(csv.reader(lines))[1:]:
            cell = Cell("laplace" if "'" in scenario else "gaussian", *map(int, cells[:3]))
            figures[cell, estimator] = Figures(*map(float, cells[3:]))
    return figures


def grid() -> list[Cell]:
    return sorted({cell for cell, _ in published()})


def measure(cell: Cell, estimators: Sequence[str], replicates: int) -> dict[str, Figures]:
    """Run each estimator on the same recordings. Scenario C has no run from the truth."""
    names = [name for name in estimators if name != "truth" or (cell, name) in published()]
    results: dict[str, list[Figures]] = {name: [] for name in names}
    for replicate in range(replicates):
        samples, noise = cell.draw(replicate)
        for name, found in results.items():
            if name == "seeded":
                # Cells with two changes would repeat the same kinds of noise.
                alarm = bool(segment(noise)) if cell.changes == 4 else np.nan
                found.append(_judge(cell, segment(samples))._replace(false_alarms=alarm))
            else:
                first = cell.truth if name == "truth" else name
                events = segment(samples, first, regime="non-vanishing", increments=cell.law)
                found.append(_judge(cell, events))
    return {name: mean_figures(found) for name, found in results.items()}


def mean_figures(figures: Sequence[Figures]) -> Figures:
    return Figures(*np.ma.masked_invalid(np.array(figures, float)).mean(axis=0).filled(np.nan))


def _judge(cell: Cell, events: list[ChangePoint]) -> Figures:
    # With no change found, the distance is taken from the start.
    indices = np.array([event.index for event in events] or [0])
    distances = np.abs(indices[:, None] - cell.truth)
    hausdorff = max(distances.min(axis=0).max(), distances.min(axis=1).max())
    if len(events) != cell.changes:
        return Figures(hausdorff, 0, *[np.nan] * 5)
    margins = YAO_QUANTILES[0.95] * np.array([e.variance / e.jump_size**2 for e in events])
    near = distances.diagonal() <= margins
    held = [e.interval.low <= t <= e.interval.high for e, t in zip(events, cell.truth, strict=True)]
    first = near[0], margins[0], held[0], events[0].interval.margin
    return Figures(
        hausdorff, 1, *first, all(held), near.all(), distances[0, 0] <= round(margins[0])
    )
