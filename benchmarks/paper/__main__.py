"""Scenarios A, A', B, B' and C over the paper's grid: python -m benchmarks.paper"""

import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from rich.console import Console
from rich.progress import track

from benchmarks.paper.scenarios import ESTIMATORS, grid, measure
from benchmarks.paper.tables import Results, print_summary, write_cells
from benchmarks.report import arguments, selected


def main() -> None:
    parser = arguments(f"{__doc__}. Its rows are the estimators: {', '.join(ESTIMATORS)}.", ())
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to run")
    parser.add_argument("--cells", type=Path, help="a CSV file for the figures of each cell")
    options = parser.parse_args()
    estimators = selected(parser, ESTIMATORS, options.rows)

    results: Results = {}
    with ProcessPoolExecutor(options.jobs) as pool:
        jobs = {pool.submit(measure, cell, estimators, options.replicates): cell for cell in grid()}
        for job in track(as_completed(jobs), "cells", len(jobs), console=Console(stderr=True)):
            results |= {(jobs[job], name): figures for name, figures in job.result().items()}
    print_summary(results, estimators)
    if options.cells:
        write_cells(results, estimators, options.cells)


if __name__ == "__main__":
    main()
