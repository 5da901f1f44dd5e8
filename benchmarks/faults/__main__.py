"""Do many faults to workers under load, and check that no event is lost or repeated."""

import argparse
import random
import statistics
import sys
import time
from collections import defaultdict
from itertools import cycle, islice

from benchmarks.faults.drill import IMPATIENT_BROKER, Drill
from streamcp_connectors.kafka.broker import Broker


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=104)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--unfenced", action="store_true", help="take a guard away, to see it fail")
    options = parser.parse_args()
    seconds = defaultdict(list)
    with (
        Broker(properties=IMPATIENT_BROKER) as broker,
        Drill(broker, options.seed, options.unfenced) as drill,
    ):
        plan = list(islice(cycle(drill.faults().items()), options.faults))
        random.Random(options.seed).shuffle(plan)
        for number, (name, fault) in enumerate(plan, 1):
            print(f"{number}/{len(plan)} {name}", file=sys.stderr, flush=True)
            started = time.monotonic()
            fault()
            seconds[name].append(time.monotonic() - started)
        verdict = drill.verdict()
    print("| fault | times | median seconds |\n|---|---|---|")
    for name, taken in sorted(seconds.items()):
        print(f"| {name} | {len(taken)} | {statistics.median(taken):.0f} |")
    print(f"\n{verdict}")
    sys.exit(0 if verdict.is_exact else 1)


if __name__ == "__main__":
    main()
