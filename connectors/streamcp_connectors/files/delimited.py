"""CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.files.header import Shape, find_shape
from streamcp_connectors.files.separators import Row, filled, find_separator, is_value, split_rows
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.files.table import MOST_COLUMNS, Note, Table, chunked

_LINES_SNIFFED, _CHARACTERS_SNIFFED, _FEWEST_LINES = 200, 500_000, 5


def read_delimited(lines: Iterator[str], settings: FileSettings, note: Note) -> Table:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == _LINES_SNIFFED or (
            len(head) >= _FEWEST_LINES and size > _CHARACTERS_SNIFFED
        ):
            break
    separator = settings.separator
    if head and (hint := re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0])):  # Excel's own
        separator, head[0] = separator or hint[1], "\n"
    try:
        separator = separator or find_separator(head, settings.decimal)
        shape = find_shape(head, separator, settings.header)
    except csv.Error as error:
        raise InputError(f"cannot be read as a table: {error}") from None
    if shape is None:
        if sum(bool(line.strip()) and line[0] != "#" for line in head) > 1 or next(lines, None):
            raise InputError(
                f"the first {len(head)} lines hold no numbers; see --separator and --skip-rows"
            )
        return Table(None, iter(()))
    if shape.width > MOST_COLUMNS:
        raise InputError(f"there are more than {MOST_COLUMNS:,} columns")
    if shape.passed_over:
        note(f"passed over {shape.passed_over} line(s) of titles or units above the data")
    reader = split_rows(chain(head[shape.start :], lines), separator, strict=True)
    rows = _data_rows(reader, shape, settings.skip_rows + shape.start, note)
    return Table(shape.names, chunked(rows, shape.width))


def _data_rows(reader: Any, shape: Shape, offset: int, note: Note) -> Iterator[tuple[int, Row]]:
    """Rows of the table's width. Only the last may be cut short, or be a footer."""
    width, names = shape.width, shape.names
    misfit: tuple[int, Row] | None = None
    # A trailing separator makes a last field without a name, which a row may lack.
    least = max((i + 1 for i, name in enumerate(names or ()) if name.strip()), default=width)
    for row in _checked(reader, offset):
        if (not row or not row[0].strip()) and not filled(row) and (width > 1 or row != [""]):
            continue
        if row == names:  # files that were joined end to end
            continue
        line = offset + reader.line_num
        if misfit:
            raise InputError(
                f"line {misfit[0]} has {len(misfit[1])} fields where the table has {width}; "
                "mend it, or pass --separator"
            )
        if len(row) == width:
            yield line, row
        elif len(row) > width and not filled(row[width:]):
            yield line, row[:width]
        elif least <= len(row) < width:
            yield line, row + [""] * (width - len(row))
        elif len(row) > width and any(map(is_value, row)):
            raise InputError(f"line {line} has {len(row)} fields where the table has {width}")
        else:
            misfit = line, row
    if misfit:
        note(f"left out the last line, {misfit[0]}, which has {len(misfit[1])} of {width} fields")


def _checked(reader: Any, offset: int) -> Iterator[Row]:
    last_good = 0
    try:
        for row in reader:
            yield row
            last_good = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {offset + last_good + 1} has a stray quote ({error})") from None
