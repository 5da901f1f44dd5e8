"""Measure the worker on a throwaway Apache Kafka, and print the tables of docs/benchmarks.md."""

from argparse import ArgumentParser
from contextlib import ExitStack

from benchmarks.report import Table, selected
from benchmarks.worker import capacity, latency, rates
from streamcp_connectors.kafka.broker import Broker

COSTS = {
    "streams": capacity.many_streams,
    "uptime": capacity.long_run,
    "latency": latency.half_load,
}


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.worker", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"patterns such as 'JSON*', or {', '.join(COSTS)}")
    parser.add_argument("--bootstrap-servers", help="use this broker instead")
    options = parser.parse_args()
    rows = selected(parser, [*rates.ROWS, *COSTS], options.rows)
    with ExitStack() as stack:
        servers = options.bootstrap_servers or stack.enter_context(Broker()).bootstrap_servers
        if chosen := [row for row in rows if row in rates.ROWS]:
            rates.measure(servers, chosen)
        if chosen := [row for row in rows if row in COSTS]:
            table = Table("one worker, p = 12", "measured")
            for row in chosen:
                COSTS[row](servers, table)


if __name__ == "__main__":
    main()
