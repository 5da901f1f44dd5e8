"""The worker's memory: for 10,000 streams, in a restore, and as a run goes on."""

import statistics

import psutil

from benchmarks.faults.process import WorkerProcess
from benchmarks.report import Table
from benchmarks.worker.fleet import Fleet, Topics

_PATIENCE = 1800


def _megabytes(worker: WorkerProcess) -> float:
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


def _watch(worker: WorkerProcess, series: str, least: float) -> list[tuple[float, float]]:
    """Wait for a metric, and return its values beside the memory at those moments."""
    seen = []

    def reached() -> bool:
        seen.append((worker.metrics()[series], _megabytes(worker)))
        return seen[-1][0] >= least

    worker.until(reached, f"{series} reached {least}", _PATIENCE)
    return seen


def _peak(seen: list[tuple[float, float]]) -> float:
    return max(megabytes for _, megabytes in seen)


def many_streams(servers: str, table: Table) -> None:
    """The streams are quiet, so that every buffer fills."""
    fleet, samples = Fleet(10_000, 12, rows=256, step=0), 3072
    with Topics(servers) as topics:
        topics.fill(fleet, range(samples))
        with WorkerProcess(servers, topics.name) as worker:
            running = _peak(_watch(worker, "samples_total", fleet.streams * samples))
            worker.stop()
        with WorkerProcess(servers, topics.name) as worker:
            restoring = _peak(_watch(worker, "live_streams", fleet.streams))
            metrics = worker.metrics()
    for name, peak in [("running", running), ("restoring", restoring)]:
        table.add(f"peak memory, 10,000 streams, {name}", f"{peak:,.0f} MB")
    wall, cpu = metrics["restore_seconds_sum"], metrics["process_cpu_seconds_total"]
    table.add("time to restore them", f"{wall:.0f} s ({cpu:.0f} s of CPU with the start)")


def long_run(servers: str, table: Table) -> None:
    fleet, short = Fleet(1000, 12, rows=256), 3072
    with Topics(servers) as topics:
        topics.fill(fleet, range(10 * short))
        with WorkerProcess(servers, topics.name) as worker:
            seen = _watch(worker, "samples_total", fleet.streams * 10 * short)
            metrics = worker.metrics()
    tenths = [(count / (fleet.streams * short), megabytes) for count, megabytes in seen]
    early, late = (
        statistics.median(megabytes for tenth, megabytes in tenths if abs(tenth - at) < 0.4)
        for at in (1, 9.6)
    )
    growth, written = late / early - 1, metrics["state_bytes_total"] / metrics["input_bytes_total"]
    table.add(
        "memory, 1,000 streams, after 3 and 30 million samples",
        f"{early:.0f} and {late:.0f} MB ({growth:+.1%})",
    )
    table.add("state written / input read", f"{written:.2f}")
