"""The detector's speed beside gridcp and river's ADWIN: python -m benchmarks.speed_detector"""

from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np

import streamcp
from benchmarks.report import Table, arguments, rounded, selected, verdict
from benchmarks.streams import Noise, Scenario, quiet_chunks

BATCH, SINGLE_SAMPLES, PEER_SAMPLES = 256, 20_480, 4096
ROWS = {
    f"p = {channels}, {'quiet' if quiet else 'with changes'}": (channels, quiet)
    for channels in (12, 50, 561)
    for quiet in (False, True)
}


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
    return Scenario(Noise(channels)).simulate(seed=1, changes=count // 100).samples[:count]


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


def feed_timed(samples: np.ndarray, times: np.ndarray, **settings: object) -> streamcp.Detector:
    """Run a new detector over the samples and their times, in batches."""
    detector = streamcp.Detector(**settings)
    for start in range(0, len(samples), BATCH):
        detector.update(samples[start : start + BATCH], times[start : start + BATCH])
    return detector


def adwin_on_columns(columns: list[list[float]]) -> None:
    """ADWIN at its fastest: one channel after another, from lists, with its flag never read."""
    from river.drift import ADWIN

    for column in columns:
        update = ADWIN().update
        for value in column:
            update(value)


def our_jobs(samples: np.ndarray) -> dict[Callable[[], object], int]:
    """Each way of calling the detector, and a plain pass, with the samples that it takes."""
    return {
        partial(feed, samples): len(samples),
        partial(feed_timed, samples, np.arange(len(samples)) / 50): len(samples),
        partial(feed, samples[:SINGLE_SAMPLES], batch=1): SINGLE_SAMPLES,
        samples.sum: len(samples),
    }


def peer_jobs(samples: np.ndarray) -> dict[Callable[[], object], int]:
    from benchmarks.peers import grid_cusum, standardise

    scaled = standardise(samples[:PEER_SAMPLES])
    return {
        partial(grid_cusum, scaled, 3, "max"): PEER_SAMPLES,
        partial(adwin_on_columns, scaled.T.tolist()): PEER_SAMPLES,
    }


def main(rows: list[str], with_peers: bool) -> None:
    ours = "batches of 256", "with times", "one a call", "time / plain pass"
    theirs = "gridcp", "ADWIN", "batches / faster peer", "one a call / faster peer", "targets"
    table = Table("samples a second", *ours, *(theirs if with_peers else ()))
    for row in rows:
        channels, quiet = ROWS[row]
        samples = stream(channels, 20_480 if channels > 100 else 102_400, quiet)
        jobs = our_jobs(samples) | (peer_jobs(samples) if with_peers else {})
        batched, timed, single, plain, *peers = np.array(list(jobs.values())) / seconds(*jobs)
        cells = [rounded(figure) for figure in (batched, timed, single, plain / batched, *peers)]
        if peers:
            ratios = batched / max(peers), single / max(peers)
            targets = {"batches": ratios[0] >= 10, "one a call": ratios[1] >= 1 or channels < 50}
            cells += [*(f"{ratio:.1f}" for ratio in ratios), verdict(targets)]
        table.add(row, *cells)


if __name__ == "__main__":
    parser = arguments(__doc__, sides=["ours"])
    options = parser.parse_args()
    main(selected(parser, ROWS, options.rows), with_peers=not options.only)
