"""A small seeded part of the paper's tables, and its application."""

import numpy as np
import pytest

from benchmarks.accuracy_simulated import least_coverage
from benchmarks.paper import application
from benchmarks.paper.scenarios import ESTIMATORS, Cell, grid, measure, published
from benchmarks.paper.tables import print_cells, print_summary, targets
from streamcp import segment


def test_the_published_tables_are_whole():
    assert len(grid()) == 2 * 2 * 3 * 4 + 6
    assert len(published()) == 48 + 54 + 30
    assert published()[Cell("gaussian", 4, 450, 500), "inspect"][:2] == (84.14, 0.49)


@pytest.mark.parametrize(
    ("cell", "replicates"),
    [
        (Cell("gaussian", 2, 600, 50), 120),
        (Cell("laplace", 4, 750, 50), 100),
        (Cell("gaussian", 4, 450, 500), 40),
    ],
    ids=str,
)
def test_a_cell_agrees_with_the_paper(cell, replicates):
    """The full table's targets, less what chance can take from so few replicates."""
    ours = measure(cell, ESTIMATORS, replicates)
    met = targets(cell, "truth", ours["truth"], replicates)
    assert met["coverage"]
    assert met["margin"]
    paper = published()[cell, "truth"]
    assert abs(ours["truth"].hausdorff - paper.hausdorff) <= 0.2 + 2 / replicates**0.5
    for name in ("kfjs", "inspect"):
        if paper := published().get((cell, name)):
            assert ours[name].match >= paper.match - 0.1 - 0.5 / replicates**0.5
        assert ours[name].walk_coverage >= least_coverage(0.95, replicates * ours[name].match)
    assert all(targets(cell, "seeded", ours["seeded"], replicates).values())
    assert ours["seeded"].walk_coverage >= least_coverage(0.95, replicates)


def test_the_tables_name_a_missed_target(capsys):
    cell = Cell("gaussian", 2, 450, 50)
    results = {(cell, "truth"): published()[cell, "truth"]._replace(hausdorff=1.0)}
    print_cells(results, "truth", 500)
    print_summary(results, ["truth"], 500)
    cells, summary = capsys.readouterr().out.split("\n\n")
    assert "| A | 2 | 450 | 50 | 1.00 (0.77) |" in cells
    assert "missed: Hausdorff |" in cells
    assert "| 0 of 1 |" in summary


def test_the_application_has_exactly_its_five_changes(recordings):
    groups = application.activities(recordings / "hapt")
    for seed in range(5):
        matrix, truth = application.shuffled(groups, seed)
        found = [event.index for event in segment(matrix)]
        assert len(found) == len(truth) == 5
        assert np.abs(found - truth).max() <= application.TOLERANCE
