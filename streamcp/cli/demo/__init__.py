"""`streamcp demo`: the whole pipeline on simulated phones."""

from streamcp.cli.notices import say

PHONES, BOUTS_EACH = 4, 5


def command() -> None:
    """Stream simulated phones through Kafka and a worker; show each change beside the truth.

    It starts a throwaway Apache Kafka, which needs Docker, or Java 17 with Maven. Without
    them, the same phones go straight to the detector. It ends by itself.

    Example:
      streamcp demo
    """
    from contextlib import closing
    from itertools import islice

    from streamcp.cli.demo.pipeline import through_detectors, through_kafka
    from streamcp.cli.demo.scoreboard import Scoreboard
    from streamcp_connectors.kafka.broker import Broker, NoRuntimeError
    from streamcp_connectors.phones import bouts

    phones = {f"phone-{n}": list(islice(bouts(n), BOUTS_EACH)) for n in range(1, PHONES + 1)}
    try:
        events = through_kafka(phones, Broker())
    except NoRuntimeError as error:
        say(f"{error}. Running the phones through the detector directly.")
        events = through_detectors(phones)
    scoreboard = Scoreboard(phones)
    with closing(events):
        for event in events:
            scoreboard.add(event)
    scoreboard.finish()
