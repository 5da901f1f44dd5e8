"""Do many faults to workers under load, and check that no event is lost or repeated.

Three groups run on one cluster at once. One suffers faults of its workers, and one of its requests.
The third chooses the brokers to strike, which the other two must live through as well.
"""

import argparse
import random
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from typing import Any

from benchmarks.faults.cluster import ClusterDrill, NetworkDrill
from benchmarks.faults.drill import WorkerDrill
from benchmarks.faults.testbed import Testbed
from benchmarks.faults.trapped import GUARDS
from streamcp_connectors.kafka.broker import KAFKA_VERSION


def run(drill: Any, seconds: dict[str, list[float]], least: int, seed: int) -> None:
    """Do every fault of the drill in a random order, and go on until all drills have done `least`.

    `seconds` is shared by the drills, and takes the time of each fault.
    """
    plan, order = [*drill.faults().items()], random.Random(seed)
    for round_number in count():
        order.shuffle(plan)
        for name, fault in plan:
            if round_number and total(seconds) >= least:
                return
            started = time.monotonic()
            try:
                fault()
            except Exception as error:
                print(f"{name} failed: {error}", file=sys.stderr, flush=True)
                raise
            seconds[name].append(taken := time.monotonic() - started)
            print(f"{total(seconds)} {name}: {taken:.0f} s", file=sys.stderr, flush=True)


def total(seconds: dict[str, list[float]]) -> int:
    return sum(map(len, seconds.values()))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=300, help="at least, and each kind once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kafka", default=KAFKA_VERSION, help="Apache Kafka's version")
    parser.add_argument("--without", choices=GUARDS, default="", help="a guard, to see it fail")
    parser.add_argument("--unfenced", dest="without", action="store_const", const="fencing")
    options = parser.parse_args()
    with Testbed(options.kafka) as kafka, ExitStack() as stack:
        cluster = ClusterDrill(kafka, options.seed)
        drills = [
            WorkerDrill(kafka, options.seed + 1, without=options.without),
            NetworkDrill(kafka, options.seed + 2, without=options.without),
            cluster,
        ]
        for drill in drills:
            stack.enter_context(drill)
        seconds: dict[str, list[float]] = {name: [] for drill in drills for name in drill.faults()}
        with ThreadPoolExecutor(len(drills)) as pool:
            runs = [pool.submit(run, d, seconds, options.faults, options.seed) for d in drills]
        for done in runs:
            done.result()
        restores = cluster.worker.metrics()["restore_seconds_count"]
        restores -= cluster.worker.metrics()["partitions"]
        verdicts = [drill.verdict() for drill in drills]
    print("| fault | times | median seconds |\n|---|---|---|")
    for name, taken in sorted(seconds.items()):
        print(f"| {name} | {len(taken)} | {statistics.median(taken):.0f} |")
    print("\n| broker | times | median seconds until commits catch up | most |\n|---|---|---|---|")
    for kind, taken in sorted(cluster.outages.items()):
        print(f"| {kind} | {len(taken)} | {statistics.median(taken):.1f} | {max(taken):.1f} |")
    starts = f"{statistics.median(cluster.starts):.0f} s, at most {max(cluster.starts):.0f} s"
    print(f"\nA worker started as a broker froze was ready after {starts}")
    print(f"{total(seconds)} faults on Kafka {options.kafka}")
    print(f"Partitions restored for faults of the cluster: {restores:.0f}", *verdicts, sep="\n")
    sys.exit(0 if all(verdict.is_exact for verdict in verdicts) else 1)


if __name__ == "__main__":
    main()
