"""`streamcp detect` on a large CSV, beside its bare parts: python -m benchmarks.speed_files"""

import io
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.report import Table, arguments, selected
from benchmarks.speed_detector import seconds
from streamcp import detect
from streamcp.cli.app import main

_ROWS, _START, _RATE = 1_000_000, 1_772_618_400, 50
_ROWS_A_LEVEL = 10_000
_FILES = {  # The channels, and how the time is written.
    "3 channels, seconds": (3, "seconds"),
    "12 channels, seconds": (12, "seconds"),
    "12 channels, ISO dates": (12, "dates"),
    "12 channels, no time": (12, None),
}


def write(path: Path, channels: int, clock: str | None, rows: int = _ROWS) -> None:
    values = np.random.default_rng(0).normal(size=(channels, rows))
    values[:2] += 3 * (np.arange(rows) // _ROWS_A_LEVEL % 2)
    columns = {f"x{place}": column.round(4) for place, column in enumerate(values)}
    milliseconds = 1000 * _START + np.arange(rows) * (1000 // _RATE)
    if clock:
        times = milliseconds.astype("M8[ms]") if clock == "dates" else milliseconds / 1000
        columns = {"time": times} | columns
    csv.write_csv(pa.table(columns), path)


def by_command(path: Path) -> int:
    """In this process, so without start-up. It returns the number of events."""
    table = io.StringIO()
    with redirect_stdout(table), redirect_stderr(io.StringIO()), suppress(SystemExit):
        main(["detect", str(path)])
    return table.getvalue().count("\n") - 1


def by_parts(path: Path) -> int:
    table = csv.read_csv(path, csv.ReadOptions(use_threads=False))
    columns = {name: table[name].to_numpy() for name in table.column_names}
    times = columns.pop("time", None)
    return len(detect(np.column_stack(list(columns.values())), times))


if __name__ == "__main__":
    parser = arguments(__doc__, ())
    names = selected(parser, _FILES, parser.parse_args().rows)
    report = Table(
        "seconds for a million rows", "MB", "`streamcp detect`", "pyarrow + `detect`", "ratio",
        "events of each",
    )  # fmt: skip
    with TemporaryDirectory() as folder:
        for name in names:
            write(file := Path(folder, "log.csv"), *_FILES[name])
            found = by_command(file), by_parts(file)  # Also the warm-up.
            ours, parts = seconds(partial(by_command, file), partial(by_parts, file))
            report.add(
                name, f"{file.stat().st_size / 1e6:.0f}", f"{ours:.2f}", f"{parts:.2f}",
                f"{ours / parts:.2f}", ", ".join(map(str, found)),
            )  # fmt: skip
