"""JSON Lines: flat objects, arrays of numbers, or messages in any JSON format of the topic."""

import json
import reprlib
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.intake.names import matches, may_name_streams, numbered, stream_name_among
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.columns import listed
from streamcp_connectors.files.devices import take_turns
from streamcp_connectors.files.numbers import is_number
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.source import LONGEST_LINE
from streamcp_connectors.files.table import Note, Table, chunked, rows_a_chunk
from streamcp_connectors.formats.channels import conform, select
from streamcp_connectors.formats.decoders import read_document, recognise
from streamcp_connectors.formats.documents import parse_json
from streamcp_connectors.formats.flat import samples_in
from streamcp_connectors.formats.readings import check_size, flatten
from streamcp_connectors.formats.settings import FormatSettings

_MESSAGES_JUDGED = 200
Documents = Iterator[tuple[int, Any]]
"""Parsed JSON, each with its line."""


def is_json(first_line: str) -> bool:
    """A title or a name in brackets, such as `[s],[m]`, is not JSON."""
    text = first_line.strip()
    return text[:1] == "{" or (text[:1] == "[" and text[1:].lstrip()[:1] in '{["-0123456789nN')


def parse_documents(lines: Iterator[str], first_line: int) -> Documents:
    """One document a line; or, if the first is not whole, documents spread over the lines."""
    first = True
    for number, line in enumerate(lines, first_line):
        if not (text := line.strip()) or text.startswith(("#", "//")):
            continue
        try:
            yield number, parse_json(text.removesuffix(",").encode(errors="replace"))
        except InputError as error:
            if first:
                yield from _spread_documents(line, lines, number)
                return
            raise InputError(f"line {number}: {str(error).replace('line 1 ', '')}") from None
        first = False


def _spread_documents(first: str, lines: Iterable[str], number: int) -> Documents:
    parts, size = [], 0
    for line in chain([first], lines):
        parts.append(line)
        if (size := size + len(line)) > LONGEST_LINE:
            raise InputError(f"line {number} is not a whole JSON document; write one a line")
    text, place, decoder = "".join(parts).rstrip(), 0, json.JSONDecoder()
    while place < len(text):
        start = json.decoder.WHITESPACE.match(text, place).end()  # type: ignore[attr-defined]
        try:
            _, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            where = number + text.count("\n", place, getattr(error, "pos", start))
            cause = getattr(error, "msg", "too deeply nested or too large")
            raise InputError(f"line {where}: not valid JSON: {cause}") from None
        yield number, parse_json(text[start:end].encode(errors="replace"))
        number, place = number + text.count("\n", place, end), end


def read_json(documents: Documents, settings: FileSettings, note: Note) -> Table | Iterator[Batch]:
    """Flat objects and arrays are a table; messages come out as batches."""
    if (first := next(documents, None)) is None:
        return Table(None, iter(()))
    documents, sample = chain([first], documents), first[1]
    inner = sample[0] if isinstance(sample, list) and sample else sample
    if isinstance(inner, dict) and "values" in inner:
        documents = _unwrapped(documents)
        head = list(islice(documents, _MESSAGES_JUDGED))
        if settings.stream_column is None:
            settings = settings.model_copy(update={"stream_column": _device_field(head)})
        return _messages(chain(head, documents), settings, "json", note)
    if isinstance(inner, dict) and (kind := recognise(sample)) != "flat":
        return _messages(documents, settings, kind, note)
    return _table(_unwrapped(documents), settings, isinstance(inner, dict), note)


def _device_field(head: list[tuple[int, Any]]) -> str | None:
    """A file has no record keys, so a field beside "values" may name the stream."""
    messages = [one for _, one in head if isinstance(one, dict)]
    fields = [flatten({key: one[key] for key in one if key != "values"}) for one in messages]
    likely = filter(may_name_streams, fields[0])
    taking_turns = (key for key in likely if take_turns([str(one.get(key)) for one in fields]))
    return stream_name_among(fields[0]) or next(taking_turns, None)


def _unwrapped(documents: Documents) -> Documents:
    """An array of objects or of arrays holds a sample in each."""
    for line, document in documents:
        many = isinstance(document, list) and all(isinstance(x, dict | list) for x in document)
        for one in document if many else [document]:
            yield line, one


def _flat_rows(documents: Documents, named: bool) -> Iterator[tuple[int, dict[str, str]]]:
    for line, document in documents:
        try:
            if not isinstance(document, dict if named else list):
                expected = "an object" if named else "an array"
                raise InputError(f"expected {expected}, found {reprlib.repr(document)}")
            for sample in samples_in(document):
                fields = flatten(sample).items()
                yield line, {key: "" if value is None else str(value) for key, value in fields}
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None


def _table(documents: Documents, settings: FileSettings, named: bool, note: Note) -> Table:
    rows = _flat_rows(documents, named)
    head = list(islice(rows, 1))
    head += islice(rows, rows_a_chunk(len(head[0][1])) - 1) if head else ()
    names = dict.fromkeys(key for _, row in head for key in row)
    check_size(len(names) * len(head))
    if len(head) == 1 and named and any(name.endswith(".20") for name in names):
        note('this is one sample; from pandas, write to_json(orient="records", lines=True)')

    def cells() -> Iterator[tuple[int, list[str]]]:
        for line, row in chain(head, rows):
            if not named and len(row) != len(head[0][1]):
                raise InputError(f"line {line} has {len(row)} values, not {len(head[0][1])}")
            for key in row.keys() - names.keys():
                if is_number(row[key]) and _is_wanted(key, settings):
                    raise InputError(
                        f"line {line} brings a new field, {key!r}, which the first {len(head)} "
                        "samples lack; --exclude it"
                    )
            yield line, [row.get(name, "") for name in names]

    return Table(list(names) if named else None, chunked(cells(), len(names)))


def _is_wanted(name: str, settings: FileSettings) -> bool:
    asked = any(matches(name, pattern) for pattern in settings.channels or ("*",))
    return asked and not any(matches(name, pattern) for pattern in settings.exclude)


def _messages(
    documents: Documents, settings: FileSettings, kind: Any, note: Note
) -> Iterator[Batch]:
    """A stream keeps the channels of its first message."""
    if settings.time_unit == "excel":
        raise InputError("--time-unit excel is for tables, and this file holds messages")
    told = FormatSettings(
        format=kind,
        time_field=settings.time_column,
        stream_field=settings.stream_column,
        message_time_unit=settings.time_unit,
        channels=settings.channels,
        exclude=settings.exclude,
    )
    first: dict[str | None, Batch] = {}
    for line, document in documents:
        try:
            batches = read_document(document, told, None)
            for batch in select(batches, told) if told.channels or told.exclude else batches:
                if not first:
                    names = listed(list(batch.channels or numbered(len(batch.values[0]))))
                    stream = f"; stream: {told.stream_field}" if told.stream_field else ""
                    note(f"messages in the {kind} format{stream}; channels: {names}")
                yield _like(batch, first.setdefault(batch.stream, batch))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None


def _like(batch: Batch, first: Batch) -> Batch:
    """The batch as arrays, with the channels of its stream's first batch."""
    same = conform(batch._replace(sparse=True), first.channels)
    if same is None or len(same.values[0]) != len(first.values[0]):
        came, known = (one.channels or len(one.values[0]) for one in (batch, first))
        raise InputError(
            f"the channels were {reprlib.repr(known)} and are now {reprlib.repr(came)}; "
            "name those you want with --channels"
        )
    times = None
    if same.times is not None or first.times is not None:
        times = np.array(same.times or [np.nan] * len(same.values))
    return same._replace(values=np.array(same.values), times=times)
