"""Our figures beside the paper's."""

import csv
from collections.abc import Iterator
from itertools import groupby
from math import isnan
from pathlib import Path

from benchmarks.paper.scenarios import Cell, Figures, mean_figures, published
from benchmarks.report import Table

Results = dict[tuple[Cell, str], Figures]

_UNPUBLISHED = Figures(*[float("nan")] * 7)
_COLUMNS = {
    "hausdorff": ("Hausdorff", 2),
    "match": ("N-match", 3),
    "vanishing_coverage": ("vanishing: coverage", 3),
    "vanishing_margin": ("margin", 2),
    "walk_coverage": ("non-vanishing: coverage", 3),
    "walk_margin": ("margin", 2),
    "simultaneous_coverage": ("all covered", 3),
}
_HEADINGS = [heading for heading, _ in _COLUMNS.values()]
_SUMMARY = [at for at, heading in enumerate(_HEADINGS) if heading != "margin"]
"""The margins of the paper's estimators hardly vary, so only the cells' file has them."""


def write_cells(results: Results, estimators: list[str], path: Path) -> None:
    """Our figures for each cell, in the columns of published.csv."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["scenario", "estimator", *Cell._fields[1:], *_COLUMNS])
        for estimator in estimators:
            for cell in _cells(results, estimator):
                shown = _beside(results[cell, estimator], _UNPUBLISHED)
                writer.writerow([cell.scenario(estimator), estimator, *cell[1:], *shown])


def print_summary(results: Results, estimators: list[str]) -> None:
    """Means over the cells of each scenario and number of changes."""
    if papers := [name for name in estimators if name != "seeded"]:
        table = Table("scenario", "first step", "N", *(_HEADINGS[at] for at in _SUMMARY))
        for estimator in papers:
            for scenario, changes, ours, paper in _means(results, estimator):
                shown = _beside(ours, paper)
                table.add(scenario, estimator, changes, *(shown[at] for at in _SUMMARY))
    if "seeded" in estimators:
        table = Table("scenario", "N", *_HEADINGS[:2], "coverage", "margin", "noise", "all covered")
        for scenario, changes, ours, paper in _means(results, "seeded"):
            *_, coverage, margin, together = shown = _beside(ours, paper)
            noise = "" if isnan(ours.false_alarms) else f"{ours.false_alarms:.3f}"
            table.add(scenario, changes, *shown[:2], coverage, margin, noise, together)


def _means(results: Results, estimator: str) -> Iterator[tuple[str, int, Figures, Figures]]:
    groups = groupby(_cells(results, estimator), lambda c: (c.scenario(estimator), c.changes))
    for (scenario, changes), group in groups:
        cells = list(group)
        ours = mean_figures([results[cell, estimator] for cell in cells])
        yield scenario, changes, ours, mean_figures([_paper(cell, estimator) for cell in cells])


def _cells(results: Results, estimator: str) -> list[Cell]:
    cells = (cell for cell, name in results if name == estimator)
    return sorted(cells, key=lambda cell: (cell.scenario(estimator), cell))


def _paper(cell: Cell, estimator: str) -> Figures:
    """For the default, the better of the paper's two estimators in the first two figures."""
    if estimator != "seeded":
        return published().get((cell, estimator), _UNPUBLISHED)
    both = [found for name in ("kfjs", "inspect") if (found := published().get((cell, name)))]
    return _UNPUBLISHED._replace(
        hausdorff=min(found.hausdorff for found in both), match=max(found.match for found in both)
    )


def _beside(ours: Figures, paper: Figures) -> list[str]:
    shown = []
    for field, (_, digits) in _COLUMNS.items():
        mine, theirs = getattr(ours, field), getattr(paper, field)
        shown.append(f"{mine:.{digits}f}" + ("" if isnan(theirs) else f" ({theirs:.{digits}f})"))
    return shown
