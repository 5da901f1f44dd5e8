"""`segment` beside skchange's seeded ESAC, and its growth: python -m benchmarks.speed_segment"""

from functools import partial

import numpy as np

from benchmarks.paper.scenarios import Cell
from benchmarks.report import Table, arguments, selected
from benchmarks.speed_detector import seconds
from streamcp import segment

_BESIDE_ESAC = (Cell("gaussian", 4, 750, 500), Cell("gaussian", 5, 7352, 561))
_GROWN = {
    "five changes": (Cell("gaussian", 5, 7352, 561), Cell("gaussian", 5, 73_520, 561)),
    "a change every 200 rows": (Cell("gaussian", 49, 10_000, 50), Cell("gaussian", 499, 10**5, 50)),
}


def esac(samples: np.ndarray, **settings: float) -> np.ndarray:
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import ESACScore

    return SeededBinarySegmentation(ESACScore(), **settings).fit_predict(samples)


def recording(cell: Cell) -> np.ndarray:
    return cell.draw(0)[0].astype(np.float64)


def beside_esac() -> None:
    table = Table(
        "milliseconds", "segment", "ESAC", "ESAC, coarsest grid", "ratio to each",
        "changes: true, ours, ESAC's", "time / plain pass",
    )  # fmt: skip
    for cell in _BESIDE_ESAC:
        samples = recording(cell)
        found = cell.changes, len(segment(samples)), len(esac(samples))  # Also the warm-up.
        ours, plain, *peers = seconds(
            partial(segment, samples),
            samples.sum,
            partial(esac, samples),
            partial(esac, samples, growth_factor=2.0),
            rounds=5 if cell.rows < 1000 else 2,
        )
        table.add(
            f"T = {cell.rows:,}, p = {cell.channels}",
            *(f"{1000 * time:,.0f}" for time in (ours, *peers)),
            ", ".join(f"{time / ours:.1f}" for time in peers), ", ".join(map(str, found)),
            f"{ours / plain:.0f}",
        )  # fmt: skip


def growth() -> None:
    table = Table("segment, T grown tenfold", "p", "T", "milliseconds", "ratio")
    for name, (small, large) in _GROWN.items():
        jobs = [partial(segment, recording(cell)) for cell in (small, large)]
        jobs[0]()
        short, long = seconds(*jobs, rounds=3)
        table.add(
            name, small.channels, f"{small.rows:,} to {large.rows:,}",
            f"{1000 * short:,.0f} to {1000 * long:,.0f}", f"{long / short:.1f}",
        )  # fmt: skip


if __name__ == "__main__":
    parts = {"peer": beside_esac, "growth": growth}
    parser = arguments(__doc__, ())
    for part in selected(parser, parts, parser.parse_args().rows):
        parts[part]()
