"""The detector's speed beside gridcp and river's ADWIN: python -m benchmarks.speed_detector"""

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np

import streamcp
from benchmarks.report import Table, verdict
from benchmarks.streams import Noise, Scenario, quiet_chunks

BATCH, PEER_SAMPLES = 256, 4096


def seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least CPU time of each job. They take turns, so that all meet the same machine."""
    least = [np.inf] * len(jobs)
    for _ in range(rounds):
        for number, job in enumerate(jobs):
            start = process_time()
            job()
            least[number] = min(least[number], process_time() - start)
    return least


def stream(channels: int, count: int, quiet: bool) -> np.ndarray:
    """Gaussian noise, alone or around the paper's means, which change every 100 to 300 samples."""
    if quiet:
        return next(quiet_chunks(Noise(channels), count, seed=1, size=count))
    return Scenario(Noise(channels)).simulate(seed=1, changes=count // 150).samples[:count]


def feed(samples: np.ndarray, batch: int = BATCH, **settings: object) -> streamcp.Detector:
    """Run a new detector over the samples."""
    detector = streamcp.Detector(**settings)
    if batch == 1:
        for sample in samples:
            detector.update(sample)
    else:
        for start in range(0, len(samples), batch):
            detector.update(samples[start : start + batch])
    return detector


def adwin_on_columns(columns: list[list[float]]) -> None:
    """ADWIN at its fastest: one channel after another, from lists, with its flag never read."""
    from river.drift import ADWIN

    for column in columns:
        update = ADWIN().update
        for value in column:
            update(value)


def main(widths: list[int]) -> None:
    from benchmarks.peers import grid_cusum, standardise

    table = Table(
        "samples a second", "batches of 256", "one a call", "gridcp", "ADWIN",
        "batches / faster peer", "one a call / faster peer", "time / plain pass", "targets",
    )  # fmt: skip
    for channels in widths:
        for quiet in (False, True):
            samples = stream(channels, 20_480 if channels > 100 else 102_400, quiet)
            scaled = standardise(samples[:PEER_SAMPLES])
            jobs = {
                partial(feed, samples): len(samples),
                partial(feed, samples[:20_480], batch=1): 20_480,
                partial(grid_cusum, scaled, 3, "max"): PEER_SAMPLES,
                partial(adwin_on_columns, scaled.T.tolist()): PEER_SAMPLES,
                samples.sum: len(samples),
            }
            *rates, plain = np.array(list(jobs.values())) / seconds(*jobs)
            batched, single = np.array(rates[:2]) / max(rates[2:])
            targets = {"batches": batched >= 10, "one a call": single >= 1 or channels < 50}
            table.add(
                f"p = {channels}, {'quiet' if quiet else 'with changes'}",
                *(f"{round(rate, -2):,.0f}" for rate in rates),
                f"{batched:.1f}", f"{single:.1f}", f"{plain / rates[0]:.0f}", verdict(targets),
            )  # fmt: skip


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("channels", nargs="*", type=int, default=[12, 50, 561])
    main(parser.parse_args().channels)
