"""Reading one partition of the state topic."""

import time
from collections.abc import Callable
from contextlib import closing

from kafka import errors

from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.worker.reader import Reader

_STALL_SECONDS = 15


def live_records(
    connection: Connection, topic: str, number: int, held: range, on_progress: Callable[[], None]
) -> dict[bytes, bytes]:
    """The last value of each key among the offsets `held`, once no transaction is open there.

    It goes by position, since the last offset is never a record.
    """
    records: dict[bytes, bytes] = {}
    if not held:
        return records
    with closing(Reader(connection, topic, least_bytes=1)) as reader:
        reader.start({number: held.start})
        position, moved = held.start, time.monotonic()
        while position < held.stop:
            for offset, _, key, value in reader.poll().get(number, ()):
                if offset >= held.stop:
                    break
                if value is None:
                    records.pop(key or b"", None)
                else:
                    records[key or b""] = value
            if (reached := reader.position(number)) > position:
                position, moved = reached, time.monotonic()
            elif time.monotonic() - moved > _STALL_SECONDS:
                raise errors.KafkaTimeoutError("the state topic has an open transaction")
            on_progress()
    return records
