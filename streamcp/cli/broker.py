"""`streamcp broker`: a throwaway Kafka to try things on."""

import signal
import time
from contextlib import suppress
from typing import Annotated

import typer

from streamcp.cli.notices import say


def command(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 9092,
) -> None:
    """Run a throwaway Apache Kafka on loopback, until Ctrl-C or SIGTERM.

    It needs Docker, or Java 17 with Maven. Its address is printed once it is ready, and its
    data is removed when it ends.

    Example:
      streamcp broker --port 19092
    """
    from streamcp_connectors.kafka.broker import Broker

    # SIGINT too: a shell starts its background jobs with that signal ignored.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Broker(port) as broker:
        say("Apache Kafka is ready; Ctrl-C stops it and removes its data.")
        print(broker.bootstrap_servers, flush=True)
        while True:
            broker.check()
            time.sleep(0.5)
