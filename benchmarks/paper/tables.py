"""Our figures beside the paper's."""

from itertools import groupby
from math import isnan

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


def print_cells(results: Results, estimator: str) -> None:
    """One estimator's table, a row for each cell."""
    default = estimator == "seeded"
    headings = ["Hausdorff", "N-match", "coverage", "margin", "noise"] if default else _HEADINGS
    table = Table(estimator, "N", "T", "p", *headings)
    for cell in _cells(results, estimator):
        ours = results[cell, estimator]
        if default:
            shown = [
                *_beside(ours, _papers_best(cell))[:2],
                f"{ours.walk_coverage:.3f}",
                f"{ours.walk_margin:.2f}",
                "" if isnan(ours.false_alarms) else f"{ours.false_alarms:.3f}",
            ]
        else:
            shown = _beside(ours, published().get((cell, estimator), _UNPUBLISHED))
        table.add(cell.scenario(estimator), *cell[1:], *shown)


def print_summary(results: Results, estimators: list[str]) -> None:
    """Means over the cells of each scenario and number of changes."""
    table = Table("scenario", "first step", "N", *_HEADINGS)
    for estimator in estimators:
        for (scenario, changes), group in groupby(
            _cells(results, estimator), lambda cell, e=estimator: (cell.scenario(e), cell.changes)
        ):
            cells = list(group)
            ours = [results[cell, estimator] for cell in cells]
            paper = [published().get((cell, estimator), _UNPUBLISHED) for cell in cells]
            shown = _beside(mean_figures(ours), mean_figures(paper))
            table.add(scenario, estimator, changes, *shown)


def _cells(results: Results, estimator: str) -> list[Cell]:
    cells = (cell for cell, name in results if name == estimator)
    return sorted(cells, key=lambda cell: (cell.scenario(estimator), cell))


def _papers_best(cell: Cell) -> Figures:
    """The better of the paper's two estimators in each of the first two figures."""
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
