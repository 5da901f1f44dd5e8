"""From the names that a user typed to batches of samples, each with its stream."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Protocol

import numpy as np

from streamcp.errors import InputError, SettingsError
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.arrays import NPY_MAGIC, PARQUET_MAGIC, read_npy, read_parquet
from streamcp_connectors.files.delimited import read_delimited
from streamcp_connectors.files.json_lines import is_json, parse_documents, read_json
from streamcp_connectors.files.layout import read_table
from streamcp_connectors.files.merge import merge
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.source import Source, open_source, seekable, text_lines
from streamcp_connectors.files.table import Note, Table


class Reporter(Protocol):
    def note(self, file: str, line: str) -> None:
        """Tell the user what was decided about a file."""

    def advance(self, size: float) -> None:
        """That many more bytes have been read."""


def recordings(
    names: Sequence[str], settings: FileSettings, reporter: Reporter
) -> dict[str, Iterator[Batch]]:
    """Batches of arrays for each recording: each file, or all of them when they are merged.

    A stream is named after its file as typed, or after its device where the file names
    devices; among several such files it is `file:device`.
    """
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise SettingsError(f"{repeated[0]} is given twice")
    files = {name: _read_file(name, settings, reporter, len(names) > 1) for name in names}
    if settings.merge and len(names) > 1:
        return {"+".join(names): merge(files, reporter.note)}
    return files


def _read_file(
    name: str, settings: FileSettings, reporter: Reporter, among_others: bool
) -> Iterator[Batch]:
    try:
        with open_source(name, reporter.advance) as source:
            for batch in _batches(
                source, settings, lambda line: reporter.note(name, line), reporter.advance
            ):
                device = f"{name}:{batch.stream}" if among_others else batch.stream
                yield batch._replace(stream=name if batch.stream is None else device)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except UnicodeError as error:
        codec = getattr(error, "encoding", settings.encoding)
        raise InputError(f"{name}: this is not {codec} text throughout; see --encoding") from None
    except (EOFError, zlib.error):
        raise InputError(f"{name}: the gzip data is damaged or cut short") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def _batches(
    source: Source, settings: FileSettings, note: Note, advance: Callable[[float], None]
) -> Iterator[Batch]:
    if source.head.startswith((NPY_MAGIC, PARQUET_MAGIC + b"\x15", PARQUET_MAGIC + b"\x00")):
        size = source.plain.stat().st_size if source.plain else 0

        def done(share: float) -> None:
            advance(share * size)

        with seekable(source) as file:
            is_npy = source.head.startswith(NPY_MAGIC)
            table = read_npy(file, done, note) if is_npy else read_parquet(file, done)
            yield from read_table(table, settings, note)
        return
    lines = islice(text_lines(source, settings.encoding, note), settings.skip_rows, None)
    head = []
    for line in lines:
        head.append(line)
        if (line.strip() and not line.startswith(("#", "//"))) or len(head) == 1000:
            break
    if head and head[-1].strip() and is_json(head[-1]):
        found = read_json(
            parse_documents(chain(head, lines), settings.skip_rows + 1), settings, note
        )
    else:
        found = read_delimited(chain(head, lines), settings, note)
    yield from read_table(found, settings, note) if isinstance(found, Table) else found


def whole_streams(batches: Iterator[Batch]) -> dict[str, Batch]:
    """All of a recording in memory, as one batch for each stream."""
    streams: dict[str, list[Batch]] = {}
    for batch in batches:
        streams.setdefault(batch.stream or "", []).append(batch)
    return {name: _joined(streams.pop(name)) for name in list(streams)}


def _joined(batches: Sequence[Batch]) -> Batch:
    times = None
    if any(batch.times is not None for batch in batches):
        times = np.concatenate(
            [np.full(len(b.values), np.nan) if b.times is None else b.times for b in batches]
        )
    return batches[0]._replace(values=np.concatenate([b.values for b in batches]), times=times)
