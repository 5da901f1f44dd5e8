"""Do many faults to workers under load, and check that no event is lost or repeated.

Three groups run on one cluster at once. One suffers faults of its workers, and one of its requests.
The third chooses the brokers to strike, which the other two must live through as well.
"""

import argparse
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from statistics import median
from typing import Any

from benchmarks.faults.cluster import ClusterDrill, NetworkDrill
from benchmarks.faults.drill import WorkerDrill
from benchmarks.faults.testbed import Testbed
from benchmarks.faults.trapped import GUARDS
from benchmarks.report import Table, selected
from streamcp_connectors.kafka.broker import KAFKA_VERSION


def run(drill: Any, seconds: dict[str, list[float]], least: int, seed: int) -> None:
    """Do every fault of the drill in a random order, and go on until all drills have done `least`.

    `seconds` is shared by the drills, and takes the time of each fault that it names.
    """
    plan = [(name, fault) for name, fault in drill.faults().items() if name in seconds]
    order = random.Random(seed)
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


def report(seconds: dict[str, list[float]], cluster: ClusterDrill) -> None:
    table = Table("fault", "times", "median seconds")
    for name, taken in sorted(seconds.items()):
        table.add(name, len(taken), f"{median(taken):.0f}")
    table = Table("broker", "times", "median seconds until commits catch up", "most")
    for kind, taken in sorted(cluster.outages.items()):
        table.add(kind, len(taken), f"{median(taken):.1f}", f"{max(taken):.1f}")
    if cluster.starts:
        starts = f"{median(cluster.starts):.0f} s, at most {max(cluster.starts):.0f} s"
        print(f"\nA worker started as a broker froze was ready after {starts}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("kinds", nargs="*", help="the faults to do, as names or patterns (all)")
    parser.add_argument("--faults", type=int, default=300, help="at least, and each kind once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kafka", default=KAFKA_VERSION, help="Apache Kafka's version")
    parser.add_argument("--without", choices=GUARDS, default="", help="a guard, to see it fail")
    parser.add_argument("--unfenced", dest="without", action="store_const", const="fencing")
    options = parser.parse_args()
    kafka = Testbed(options.kafka)
    cluster = ClusterDrill(kafka, options.seed)
    drills = [
        WorkerDrill(kafka, options.seed + 1, without=options.without),
        NetworkDrill(kafka, options.seed + 2, without=options.without),
        cluster,
    ]
    kinds = selected(parser, [name for drill in drills for name in drill.faults()], options.kinds)
    drills = [drill for drill in drills if drill.faults().keys() & kinds]
    seconds: dict[str, list[float]] = {name: [] for name in kinds}
    with kafka, ExitStack() as stack:
        for drill in drills:
            stack.enter_context(drill)
        with ThreadPoolExecutor(len(drills)) as pool:
            runs = [pool.submit(run, d, seconds, options.faults, options.seed) for d in drills]
        for done in runs:
            done.result()
        report(seconds, cluster)
        print(f"\n{total(seconds)} faults on Kafka {options.kafka}")
        if cluster in drills:
            metrics = cluster.worker.metrics()
            restores = metrics["restore_seconds_count"] - metrics["partitions"]
            print(f"Partitions restored for faults of the cluster: {restores:.0f}")
        verdicts = [drill.verdict() for drill in drills]
    print(*verdicts, sep="\n")
    sys.exit(0 if all(verdict.is_exact for verdict in verdicts) else 1)


if __name__ == "__main__":
    main()
