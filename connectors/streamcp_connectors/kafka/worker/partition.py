"""One input partition: records in, and events, dead letters and state out. It calls no broker."""

import logging
import reprlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

from streamcp.errors import InputError
from streamcp.events import ChangePoint
from streamcp.online.detector import Detector
from streamcp_connectors.batch import Batch, Decoder
from streamcp_connectors.formats.channels import conform
from streamcp_connectors.kafka.records import Record
from streamcp_connectors.kafka.settings import WorkerSettings
from streamcp_connectors.kafka.state.chunks import StateRecord
from streamcp_connectors.kafka.state.restore import Saved
from streamcp_connectors.kafka.state.stream import Stream, stream_name
from streamcp_connectors.kafka.worker.arrivals import Arrival, arrival, as_samples
from streamcp_connectors.kafka.worker.outbox import Ending, Outbox, Reason

log = logging.getLogger(__name__)

LASTING_CHANGE = 5
"""This many records in a row with the same other channels restart a stream."""
FULL = 2000
"""With this many records to write, commit: a far larger transaction could time out for ever."""
_SCATTERED = "records without a key spread this stream over several partitions; give them a key"


class Rules(NamedTuple):
    """What all of a worker's partitions share."""

    settings: WorkerSettings
    detector: dict[str, Any]
    decoder: Decoder
    live_streams: Callable[[], int]
    is_scattered: Callable[[int, bytes, int], bool] = lambda *_: False
    """Asked of each record without a key, with its partition, stream and timestamp."""


class Partition:
    def __init__(self, number: int, rules: Rules, saved: Saved, offset: int) -> None:
        self.number, self.offset = number, offset
        self.streams, self.journal = saved.streams, saved.journal
        self.outbox = Outbox(number)
        self._rules, self._saved_offset = rules, offset
        self._changed: dict[Stream, None] = {}
        self._arrivals: dict[Stream, list[Arrival]] = defaultdict(list)
        for stream, events in saved.overdue:
            self._changed[stream] = None
            self._publish(stream, events)

    @property
    def writes(self) -> int:
        """About how many records wait to be written, besides the journal and snapshots."""
        return len(self.outbox.events) + len(self.outbox.dead_letters) + self.journal.changes

    @property
    def has_news(self) -> bool:
        return self.offset != self._saved_offset or self.writes > 0

    def take(self, records: Sequence[Record], now: float) -> Sequence[Record]:
        """Sort a poll's records by stream, then call each stream's detector once.

        It returns those that must wait until after a commit.
        """
        taken = self._sort(records)
        while self._arrivals:
            stream, arrived = self._arrivals.popitem()
            stream.seen = now
            self._detect(stream, arrived)
        self.offset = records[taken - 1].offset + 1
        self.outbox.records += taken
        return records[taken:]

    def expire(self, idle_since: float) -> bool:
        """End the idle streams. False if some must wait until after a commit."""
        for stream in [stream for stream in self.streams.values() if stream.seen < idle_since]:
            if self.writes >= FULL:
                return False
            self.end(stream, "expired")
        return True

    def hand_over(self, now: float, record_bytes: int) -> tuple[Outbox, list[StateRecord]]:
        """All that is to be committed. If that fails, the partition must be restored anew."""
        outbox, self.outbox = self.outbox, Outbox(self.number)
        for stream in self._changed:
            _count_disorder(stream, outbox)
        state = self.journal.save(self._changed, self.offset, now, outbox.input_bytes, record_bytes)
        self._changed, self._saved_offset = {}, self.offset
        return outbox, state

    def _sort(self, records: Sequence[Record]) -> int:
        """Hand each record's rows to their stream, and return how many records were taken."""
        decode, most_bytes = self._rules.decoder.decode, self._rules.settings.max_record_bytes
        streams, arrivals, outbox = self.streams, self._arrivals, self.outbox
        for count, record in enumerate(records):
            if count % 100 == 99 and self.writes >= FULL:
                return count
            _, timestamp, key, value = record
            if value is None:
                self._take_tombstone(record)
                continue
            outbox.input_bytes += len(value)
            if len(value) > most_bytes:
                outbox.reject(record, "record_too_large", "it exceeds --max-record-bytes")
                continue
            try:
                batches = decode(value, timestamp / 1000)
            except InputError as error:
                outbox.reject(record, "undecodable", str(error))
                continue
            except Exception as error:
                self._blame([record], error)
                continue
            for batch in batches:
                values, times, channels, name, _ = batch
                if name is not None:
                    key = name.encode(errors="backslashreplace")
                    if not record.key and self._rules.is_scattered(self.number, key, timestamp):
                        outbox.reject(record, "scattered_stream", _SCATTERED)
                        continue
                elif len(batches) > 1:
                    key = record.key
                stream = streams.get(key or b"")
                if not stream or channels != stream.channels or len(values[0]) != stream.width:
                    if not (placed := self._place(record, key, batch)):
                        continue
                    stream, values = placed
                stream.misfits = 0
                arrivals[stream].append(arrival(record, values, times))
        return len(records)

    def _take_tombstone(self, record: Record) -> None:
        if not record.key:
            self.outbox.reject(record, "missing_key", "a tombstone without a key")
        elif stream := self.streams.get(record.key):
            self.end(stream, "tombstone")

    def _place(self, record: Record, key: bytes | None, batch: Batch) -> tuple[Stream, Any] | None:
        """Find the stream and the rows of a batch that is new, or is not laid out as usual."""
        key, width = key or b"", len(batch.values[0])
        stream = self.streams.get(key)
        if stream and (stream.channels or (width == stream.width and not batch.channels)):
            conformed = conform(batch, stream.channels)
            if conformed:
                return stream, conformed.values
        if fault := self._over_limit(key, batch):
            self.outbox.reject(record, *fault)
            return None
        if stream:
            if not self._has_lasted(stream, batch):
                had, has = _shape(stream.channels, stream.width), _shape(batch.channels, width)
                detail = f"the stream {stream_name(key)!r} has {had}; this record has {has}"
                self.outbox.reject(record, "other_channels", detail)
                return None
            self.end(stream, "channels_changed")
        try:
            detector = Detector(
                stream=stream_name(key), channels=batch.channels, **self._rules.detector
            )
        except InputError as error:
            self.outbox.reject(record, "refused_samples", str(error))
            return None
        self.streams[key] = Stream(key, detector, batch.channels, width)
        return self.streams[key], batch.values

    def _over_limit(self, key: bytes, batch: Batch) -> tuple[Reason, str] | None:
        settings = self._rules.settings
        if not key:
            return "missing_key", "neither a key nor --stream-field names the stream"
        if len(batch.values[0]) > settings.max_channels:
            return "too_many_channels", f"{len(batch.values[0])} channels exceed --max-channels"
        names = [name.encode(errors="backslashreplace") for name in batch.channels or ()]
        if max(map(len, [key, *names])) > settings.max_key_bytes:
            return "name_too_long", "the name of the stream or a channel exceeds --max-key-bytes"
        if key not in self.streams and self._rules.live_streams() >= settings.max_streams:
            return "too_many_streams", "the worker already holds --max-streams streams"
        return None

    def _has_lasted(self, stream: Stream, batch: Batch) -> bool:
        channels = ascii((len(batch.values[0]), sorted(batch.channels or ())))
        shape = blake2b(channels.encode(), digest_size=8).hexdigest()
        stream.misfits = stream.misfits + 1 if shape == stream.other_shape else 1
        stream.other_shape = shape
        self._changed[stream] = None
        return stream.misfits >= LASTING_CHANGE

    def _detect(self, stream: Stream, arrived: list[Arrival]) -> None:
        if self.streams.get(stream.key) is not stream:
            self._blame([record for record, _ in arrived], RuntimeError("its stream has failed"))
            return
        self._changed[stream] = None
        try:
            values, times = as_samples(arrived, stream.width)
            events = stream.update(values, times)
        except InputError as error:
            if len(arrived) == 1:
                self.outbox.reject(arrived[0][0], "refused_samples", str(error))
            else:  # the detector is unchanged, so look for the culprits one by one
                for one in arrived:
                    self._detect(stream, [one])
        except Exception as error:
            self._blame([record for record, _ in arrived], error)
            self._forget(stream, "internal_error")
        else:
            self.outbox.samples += len(times)
            if events:
                self._publish(stream, events)

    def _publish(self, stream: Stream, events: list[ChangePoint]) -> None:
        self.outbox.events += [(stream.key, event.model_dump_json().encode()) for event in events]

    def _blame(self, records: list[Record], error: Exception) -> None:
        """A fault of ours that a record sets off must not stop the other streams."""
        log.error("internal error", exc_info=error)
        for record in records:
            self.outbox.reject(record, "internal_error", repr(error))

    def end(self, stream: Stream, ending: Ending) -> None:
        """Publish a pending change, and forget the stream."""
        if arrived := self._arrivals.pop(stream, None):
            self._detect(stream, arrived)
        if stream.key in self.streams:
            try:
                self._publish(stream, stream.flush())
            except Exception as error:
                self._blame([], error)
            self._forget(stream, ending)

    def _forget(self, stream: Stream, ending: Ending) -> None:
        _count_disorder(stream, self.outbox)
        self._changed.pop(stream, None)
        self.streams.pop(stream.key, None)
        self.journal.end(stream)
        self.outbox.endings[ending] += 1
        if ending == "channels_changed":
            log.warning(
                "stream restarted with new channels", extra={"stream": stream_name(stream.key)}
            )


def _count_disorder(stream: Stream, outbox: Outbox) -> None:
    counts = stream.detector.disorder
    if counts != stream.disorder:
        for kind, count in counts.items():
            outbox.disorder[kind] += count - stream.disorder.get(kind, 0)
        stream.disorder = dict(counts)


def _shape(channels: tuple[str, ...] | None, width: int) -> str:
    return f"the channels {reprlib.repr(channels)}" if channels else f"{width} unnamed channels"
