"""`streamcp run`: the Kafka worker."""

from streamcp.cli.notices import announce_compiling
from streamcp.settings import DetectorSettings
from streamcp_connectors.formats.settings import FormatSettings
from streamcp_connectors.kafka.settings import Connection, WorkerSettings


def command(
    connection: Connection,
    settings: WorkerSettings,
    detector: DetectorSettings,
    messages: FormatSettings,
) -> None:
    """Read samples from a topic and publish each change exactly once.

    Start more workers in the same group to share the partitions. SIGTERM, SIGHUP or Ctrl-C
    commits and stops; a second one stops at once, which loses nothing either.

    Example:
      streamcp run --bootstrap-servers localhost:9092 --group streamcp \\
        --input-topic samples --output-topic changes --preset activity
    """
    from streamcp_connectors.kafka.worker.exits import Exits
    from streamcp_connectors.kafka.worker.logs import log_to_stderr

    log_to_stderr(settings)
    with Exits() as exits:
        announce_compiling()
        from streamcp_connectors.formats.decoders import make_decoder
        from streamcp_connectors.kafka.worker.loop import Worker
        from streamcp_connectors.kafka.worker.memory import tune_memory

        worker = Worker(connection, settings, detector, make_decoder(messages))
        exits.on_stop(worker.stop)
        tune_memory()
        worker.run()
