"""Reading one partition's state back: each snapshot, and then the journal's samples since."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcp.errors import SettingsError, StateError
from streamcp.events import ChangePoint
from streamcp.online.detector import Detector
from streamcp.settings import DetectorSettings
from streamcp_connectors.kafka.state import chunks
from streamcp_connectors.kafka.state.chunks import IDENTITY, JOURNAL, SNAPSHOT, Document
from streamcp_connectors.kafka.state.journal import Journal
from streamcp_connectors.kafka.state.stream import Samples, Stream, joined, stream_name


class Saved(NamedTuple):
    streams: dict[bytes, Stream]
    journal: Journal
    offset: int | None
    """The next input offset; None if nothing was ever saved."""
    overdue: Sequence[tuple[Stream, list[ChangePoint]]] = ()
    """What this detector finds in the journal and its predecessor had not confirmed yet."""


class _Entry(NamedTuple):
    page: int
    time: float
    width: int
    samples: Samples | None
    notes: dict[str, Any]


def identity_of(
    group: str, topic: str, topic_id: str, detector: DetectorSettings
) -> dict[str, Any]:
    """What state belongs to. It is of no use to a worker that differs in any of it."""
    return {"group": group, "topic": topic, "topic_id": topic_id, "detector": detector.model_dump()}


def restore(
    records: dict[bytes, bytes], identity: dict[str, Any], on_progress: Callable[[], None]
) -> Saved:
    """Rebuild the streams from a partition's live records, or raise `StateError` with the cause."""
    if not records:
        return Saved({}, Journal(identity), None)
    documents = chunks.join(records)
    try:
        return _restore(documents, identity, on_progress)
    except StateError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise StateError(f"it is damaged: {type(error).__name__}: {error}") from error


def _restore(
    documents: dict[bytes, dict[bytes, Document]],
    identity: dict[str, Any],
    on_progress: Callable[[], None],
) -> Saved:
    snapshots = documents[SNAPSHOT]
    pages = dict(sorted((int(name), page) for name, page in documents[JOURNAL].items()))
    if not pages or not documents[IDENTITY]:
        raise StateError("it is damaged: its journal or its identity record is missing")
    _check_identity(documents[IDENTITY][b""].header, identity)
    journal = Journal(None)
    journal.page = max(pages)
    last = pages[journal.page].header
    if list(pages) != list(range(last["first"], journal.page + 1)):
        raise StateError("it is damaged: a journal page is missing")
    if len(snapshots) != last["snapshots"]:
        raise StateError(f"it is damaged: it has {len(snapshots)} of {last['snapshots']} snapshots")
    journal.credit = last["credit"]
    journal.page_pieces.update((number, page.pieces) for number, page in pages.items())
    journal.snapshot_pieces = {key: snapshot.pieces for key, snapshot in snapshots.items()}
    entries = _entries_by_stream(pages)
    streams, waiting, overdue = {}, {}, []
    for key in snapshots.keys() | entries.keys():
        snapshot = snapshots.pop(key, None)
        covered = snapshot.header["page"] if snapshot else 0
        since = [entry for entry in entries.pop(key, []) if entry.page > covered]
        stream = _from_snapshot(key, snapshot) if snapshot else _begun(key, since[0], identity)
        stream.mark_saved()
        if since:
            waiting[stream] = since[0].page
            if events := _replay(stream, since):
                overdue.append((stream, events))
        stream.disorder = dict(stream.detector.disorder)
        streams[key] = stream
        on_progress()
    journal.waiting.update(sorted(waiting.items(), key=lambda item: item[1]))
    return Saved(streams, journal, last["offset"], overdue)


def _check_identity(saved: dict[str, Any], ours: dict[str, Any]) -> None:
    for name in ("group", "topic"):
        if saved[name] != ours[name]:
            raise StateError(f"it belongs to the {name} {saved[name]!r}, not to {ours[name]!r}")
    if saved["topic_id"] != ours["topic_id"]:
        raise StateError(f"the topic {ours['topic']} was deleted and made anew since it was saved")
    try:
        then = DetectorSettings.checked(**saved["detector"]).model_dump()
    except SettingsError as error:
        raise StateError(f"it was written with settings that are unknown here: {error}") from None
    changes = [
        f"{name} was {then[name]}, is {value}"
        for name, value in ours["detector"].items()
        if then[name] != value
    ]
    if changes:
        raise StateError(f"it was written under other settings ({'; '.join(changes)})")


def _entries_by_stream(pages: dict[int, Document]) -> dict[bytes, list[_Entry]]:
    entries: dict[bytes, list[_Entry]] = defaultdict(list)
    for number, page in pages.items():
        for key in page.header["ended"]:
            entries.pop(key.encode("latin-1"), None)
        for key, entry in _entries(number, page):
            entries[key].append(entry)
    return entries


def _entries(number: int, page: Document) -> Iterator[tuple[bytes, _Entry]]:
    start = 0
    for key, rows, width, value_bytes, notes in page.header["entries"]:
        samples = None
        if rows:
            times = np.frombuffer(page.data, "<f8", rows, start)
            values = np.frombuffer(page.data, f"<f{value_bytes}", rows * width, start + 8 * rows)
            samples = values.reshape(rows, width), times
            start += times.nbytes + values.nbytes
        yield key.encode("latin-1"), _Entry(number, page.header["time"], width, samples, notes)


def _names(channels: list[str] | None) -> tuple[str, ...] | None:
    return tuple(channels) if channels else None


def _from_snapshot(key: bytes, snapshot: Document) -> Stream:
    header = snapshot.header
    detector = Detector.from_bytes(bytes(snapshot.data))
    stream = Stream(key, detector, _names(header["channels"]), header["width"])
    stream.seen, stream.snapshot_bytes = header["seen"], len(snapshot.data)
    stream.misfits, stream.other_shape = header["misfits"]
    stream.settled = header["settled"]
    return stream


def _begun(key: bytes, first: _Entry, identity: dict[str, Any]) -> Stream:
    channels = _names(first.notes["channels"])
    detector = Detector(stream=stream_name(key), channels=channels, **identity["detector"])
    return Stream(key, detector, channels, first.width)


def _replay(stream: Stream, entries: list[_Entry]) -> list[ChangePoint]:
    stream.seen = entries[-1].time
    stream.misfits, stream.other_shape = entries[-1].notes.get("misfits", (0, ""))
    if not (parts := [entry.samples for entry in entries if entry.samples]):
        return []
    values, times = (np.require(array, requirements=("A", "W")) for array in joined(parts))
    published = [event for entry in entries for event in entry.notes.get("events", ())]
    return stream.replay((values, times), published)
