"""How the detector's cost grows, and its start-up time: python -m benchmarks.speed_growth"""

import os
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import streamcp
from benchmarks.report import Table, arguments, selected
from benchmarks.speed_detector import BATCH, feed, seconds, stream


def take_turns(detectors: list[streamcp.Detector], samples: np.ndarray) -> None:
    """Give 2,000 batches to the detectors in turn."""
    for turn in range(2000):
        start = turn * BATCH % len(samples)
        detectors[turn % len(detectors)].update(samples[start : start + BATCH])


def print_growth() -> None:
    table = Table("grown tenfold", "from", "to", "µs a sample", "ratio")

    def add(what: str, sizes: tuple[int, int], jobs: list, count: int) -> None:
        small, large = np.array(seconds(*jobs)) / count * 1e6
        table.add(
            what, *(f"{size:,}" for size in sizes), f"{small:.2f} to {large:.2f}",
            f"{large / small:.2f}",
        )  # fmt: skip

    rng = np.random.default_rng(1)
    for widths in ((12, 120), (50, 500), (561, 5610)):
        jobs = [partial(feed, rng.normal(size=(4096, width))) for width in widths]
        add("channels", widths, jobs, 4096)

    samples = stream(50, 102_400, quiet=True)
    usual = streamcp.Detector().settings.buffer_length
    lengths = usual, 10 * usual
    jobs = [partial(feed, samples, buffer_length=length) for length in lengths]
    add("`buffer_length`, p = 50", lengths, jobs, len(samples))

    samples, counts = stream(12, 102_400, quiet=True), (200, 2000)
    fleets = [[feed(samples[: 2 * usual]) for _ in range(count)] for count in counts]
    jobs = [partial(take_turns, fleet, samples) for fleet in fleets]
    add("streams, p = 12", counts, jobs, 2000 * BATCH)


def print_memory() -> None:
    table = Table("a stream with times and a full buffer", "memory", "saved state")
    for channels, preset in ((6, "activity"), (12, None), (50, None), (561, None)):
        samples, times = stream(channels, 8192, quiet=True), np.arange(8192) / 50
        streamcp.detect(samples, times, preset=preset)  # Load the kernels first.
        tracemalloc.start()
        detector = streamcp.Detector(preset=preset)
        detector.update(samples, times)
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        sizes = (f"{size / 1000:,.0f} kB" for size in (held, len(detector.to_bytes())))
        table.add(f"p = {channels}" + (f", {preset}" if preset else ""), *sizes)


def print_start_up() -> None:
    table = Table("`streamcp detect` on 1,200 rows", "wall time")
    with TemporaryDirectory() as folder:
        file = Path(folder, "small.csv")
        rows = np.column_stack([np.arange(1200) / 50, stream(12, 1200, quiet=False)])
        np.savetxt(
            file, rows, delimiter=",", header="time," + ",".join("abcdefghijkl"), comments=""
        )
        command = [Path(sys.executable).with_name("streamcp"), "detect", file]
        environment, taken = os.environ | {"NUMBA_CACHE_DIR": folder}, []
        for _ in range(4):
            start = perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            taken.append(perf_counter() - start)
    warm = min(taken[1:])
    table.add("first run, which compiles", f"{taken[0]:.0f} s")
    table.add("later runs", f"{warm:.1f} s")


if __name__ == "__main__":
    tables = {"growth": print_growth, "memory": print_memory, "start-up": print_start_up}
    parser = arguments(__doc__, sides=[])
    for name in selected(parser, tables, parser.parse_args().rows):
        tables[name]()
