"""The JSON documents in a text: one a line, or spread over the lines."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.files.source import LONGEST_LINE
from streamcp_connectors.files.table import MOST_IDLE_LINES, too_idle
from streamcp_connectors.formats.documents import parse_json

Documents = Iterator[tuple[int, Any]]
"""Parsed JSON, each with its line."""


def is_json(first_line: str) -> bool:
    """A title or a name in brackets, such as `[s],[m]`, is not JSON."""
    text = first_line.strip()
    return (
        text[:1] == "{"
        or text.startswith('"{\\"')
        or (text[:1] == "[" and text[1:].lstrip()[:1] in '{["-0123456789nN')
    )


def filled_lines(lines: Iterable[str], first_line: int) -> Iterator[tuple[int, str]]:
    """Each with its number, but for blank ones and comments."""
    last = first_line
    for number, line in enumerate(lines, first_line):
        if (text := line.strip()) and not text.startswith(("#", "//")):
            yield (last := number), line
        elif number - last > MOST_IDLE_LINES:
            raise too_idle(number)


def parse_documents(lines: Iterator[str], first_line: int) -> Documents:
    """One document a line; or, if the first is not whole, documents spread over the lines."""
    first = True
    for number, line in filled_lines(lines, first_line):
        try:
            yield number, parse_json(line.strip().removesuffix(",").encode(errors="replace"))
        except InputError as error:
            if first:
                yield from _spread_documents(line, lines, number)
                return
            raise InputError(f"line {number}: {str(error).replace('line 1 ', '')}") from None
        first = False


def _spread_documents(first: str, lines: Iterable[str], number: int) -> Documents:
    parts, size, idle = [], 0, 0
    for line in chain([first], lines):
        parts.append(line)
        if (idle := idle + 1 if line.isspace() else 0) > MOST_IDLE_LINES:
            raise too_idle(number + len(parts) - 1)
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
