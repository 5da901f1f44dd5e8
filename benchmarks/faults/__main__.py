"""Do many faults to workers under load, and check that no event is lost or repeated.

Three groups run on one cluster at once. One suffers faults of its workers, and one of its requests.
The third chooses the brokers to strike, which the other two must live through as well.
"""

import argparse
import random
import statistics
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from benchmarks.faults.cluster import ClusterDrill, NetworkDrill
from benchmarks.faults.drill import WorkerDrill
from benchmarks.faults.testbed import Testbed
from benchmarks.faults.trapped import GUARDS
from streamcp_connectors.kafka.broker import KAFKA_VERSION


def run(drill: Any, rounds: int, seed: int) -> dict[str, list[float]]:
    """Each round has every fault of the drill once. It returns the seconds that they took."""
    plan, seconds = [*drill.faults().items()] * rounds, defaultdict(list)
    random.Random(seed).shuffle(plan)
    for number, (name, fault) in enumerate(plan, 1):
        started = time.monotonic()
        try:
            fault()
        except Exception as error:
            print(f"{name} failed: {error}", file=sys.stderr, flush=True)
            raise
        seconds[name].append(time.monotonic() - started)
        print(
            f"{number}/{len(plan)} {name}: {seconds[name][-1]:.0f} s", file=sys.stderr, flush=True
        )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=300, help="at least; in rounds of every kind")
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
        rounds = -(-options.faults // sum(len(drill.faults()) for drill in drills))
        with ThreadPoolExecutor(len(drills)) as pool:
            runs = [pool.submit(run, drill, rounds, options.seed) for drill in drills]
        seconds = {name: taken for done in runs for name, taken in done.result().items()}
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
    print(f"{sum(map(len, seconds.values()))} faults on Kafka {options.kafka}")
    print(f"Partitions restored for faults of the cluster: {restores:.0f}", *verdicts, sep="\n")
    sys.exit(0 if all(verdict.is_exact for verdict in verdicts) else 1)


if __name__ == "__main__":
    main()
