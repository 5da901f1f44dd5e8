"""The worker's rate beside a bare consumer loop, the detector alone, and confluent-kafka."""

import json
import logging
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from benchmarks.report import Table
from benchmarks.worker.confluent import ConfluentReader
from benchmarks.worker.fleet import PARTITIONS, Fleet, Topics
from streamcp import Detector, detect
from streamcp.cli.app import main
from streamcp_connectors.kafka.worker import links, loop, reader

# The fleet, the samples of each stream, and whether each record is a Kafka batch of its own.
ROWS = {
    "JSON, p = 12": (Fleet(1000, 12), 600, False),
    "JSON, p = 12, unbatched producers": (Fleet(1000, 12), 150, True),
    "JSON, p = 561": (Fleet(1000, 561), 64, False),
    "JSON, p = 561, 50 streams": (Fleet(50, 561), 3000, False),
    "binary, p = 12": (Fleet(1000, 12, rows=256), 8192, False),
    "binary, p = 50": (Fleet(500, 50, rows=256), 4096, False),
    "binary, p = 561": (Fleet(50, 561, rows=256), 4096, False),
    "binary, p = 6, activity, 50 a record": (Fleet(1000, 6, 50, activity=True), 4000, False),
}


def _clocks() -> np.ndarray:
    return np.array([time.process_time(), time.perf_counter()])


def worker(servers: str, name: str, fleet: Fleet, confluent: bool) -> np.ndarray:
    """The CPU and wall seconds of `streamcp run`, from being ready until its last commit."""
    moments: dict[str, np.ndarray] = {}

    def note(record: logging.LogRecord) -> bool:
        moments.setdefault(record.msg, _clocks())
        return False

    loop.log.addFilter(note)
    for talker in ("worker.holdings", "worker.layouts", "durability"):
        logging.getLogger(f"streamcp_connectors.kafka.{talker}").disabled = True
    if confluent:
        links.Reader = ConfluentReader
    group = f"{name}-{confluent}"
    command = ["run", "--bootstrap-servers", servers, "--group", group, "--idle-exit", "0"]
    command += ["--input-topic", f"{name}-in", "--output-topic", f"{group}-out"]
    try:
        main(command + [f"--{flag}={value}" for flag, value in fleet.settings.items()])
    except SystemExit as ending:
        if ending.code:
            raise RuntimeError("the worker failed") from None
    return moments["stopped"] - moments["ready"]


def bare_loop(servers: str, name: str, records: int) -> np.ndarray:
    consumer = KafkaConsumer(
        bootstrap_servers=servers,
        auto_offset_reset="earliest",
        max_partition_fetch_bytes=reader.PARTITION_BYTES,
        fetch_max_bytes=reader.FETCH_BYTES,
        metrics_enabled=False,
    )
    partitions = [TopicPartition(f"{name}-in", number) for number in range(PARTITIONS)]
    consumer.assign(partitions)
    consumer.end_offsets(partitions)
    start = _clocks()
    while records:
        for polled in consumer.poll(100).values():
            for record in polled:
                json.loads(record.value)
            records -= len(polled)
    return _clocks() - start


def detectors_alone(fleet: Fleet, samples: int) -> np.ndarray:
    """One detector for each stream, given the same batches in the same order, from memory."""
    batches = [(at[0], *fleet.batch(*at)[:2]) for at in fleet.places(range(samples))]
    warm = Fleet(1, fleet.channels, rows=3000).batch(0, 0)
    detect(warm.values, warm.times, **fleet.settings)
    start = _clocks()
    detectors = [Detector(**fleet.settings) for _ in range(fleet.streams)]
    for stream, values, times in batches:
        detectors[stream].update(values, times)
    return _clocks() - start


def in_new_process(job: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def measure(servers: str, rows: list[str]) -> None:
    table = Table(
        "samples a CPU second", "worker", "peer", "worker / peer", "the same by wall time",
        "confluent-kafka / default",
    )  # fmt: skip
    for row in rows:
        fleet, samples, own_batches = ROWS[row]
        total = fleet.streams * samples
        with Topics(servers, own_batches) as topics:
            topics.fill(fleet, range(samples))
            ours = in_new_process(worker, servers, topics.name, fleet, False)
            if fleet.rows == 1:
                peer = in_new_process(bare_loop, servers, topics.name, total)
            else:
                peer = in_new_process(detectors_alone, fleet, samples)
            confluent = in_new_process(worker, servers, topics.name, fleet, True)
        by_cpu, by_wall = peer / ours
        table.add(
            row, *(f"{round(total / taken[0], -2):,.0f}" for taken in (ours, peer)),
            f"{by_cpu:.2f}", f"{by_wall:.2f}", f"{ours[0] / confluent[0]:.2f}",
        )  # fmt: skip
