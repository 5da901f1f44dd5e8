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
from streamcp_connectors.files.table import (
    MOST_COLUMNS,
    MOST_IDLE_LINES,
    Note,
    Table,
    chunked,
    too_idle,
)

_LINES_SNIFFED, _CHARACTERS_SNIFFED, _FEWEST_LINES = 200, 500_000, 5
_LONGEST_FOOTER = 20
_SEPARATORS = "\t;|, "
_TOTALS = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "avg", "median", "min", "max"}
    | {"minimum", "maximum", "std", "stdev", "count", "summe", "gesamt", "mittelwert", "合计"}
)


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
    _refuse_too_wide(head, separator or _SEPARATORS)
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
    if shape.passed_over:
        note(f"passed over {shape.passed_over} line(s) of titles or units above the data")
    reader = split_rows(chain(head[shape.start :], lines), separator, strict=True)
    rows = _data_rows(reader, shape, settings.skip_rows + shape.start, note)
    return Table(shape.names, chunked(rows, shape.width))


def _refuse_too_wide(lines: list[str], separators: str) -> None:
    """Before any cell is looked at. Spaces count only where nothing else parts the cells."""
    for line in (line for line in lines if len(line) > MOST_COLUMNS):
        marks = max((line.count(one) for one in separators if one != " "), default=0)
        if (marks or len(line.split(maxsplit=MOST_COLUMNS)) - 1) >= MOST_COLUMNS:
            raise InputError(f"there are more than {MOST_COLUMNS:,} columns")


def _data_rows(reader: Any, shape: Shape, offset: int, note: Note) -> Iterator[tuple[int, Row]]:
    """Rows of the table's width. Totals, a footer or a row cut short may stand only at the end."""
    width, names = shape.width, shape.names
    # A trailing separator makes a last field without a name, which a row may lack.
    least = max((i + 1 for i, name in enumerate(names or ()) if name.strip()), default=width)
    least = min(least, width - shape.remarks)
    held: list[tuple[int, Row]] = []
    totals, empty, empty_inside, line = _TOTALS, 0, 0, offset
    for row in _checked(reader, offset):
        if (not row or not row[0].strip()) and not filled(row) and (width > 1 or row != [""]):
            empty += len(row) > 1
            if offset + reader.line_num - line > MOST_IDLE_LINES:
                raise too_idle(offset + reader.line_num)
            continue
        if row == names:  # files that were joined end to end
            continue
        line, empty_inside = offset + reader.line_num, empty
        if len(row) != width and len(row) >= least and not filled(row[width:]):
            row = (row + [""] * width)[:width]
        if len(row) > width and is_value(row[0]):
            raise _misfit(line, row, width)
        odd = len(row) != width or row[0].lower().strip(": ") in totals
        if held and (not odd or is_value(row[0]) or len(held) == _LONGEST_FOOTER):
            for number, one in held:
                if len(one) != width:
                    raise _misfit(number, one, width)
            yield from held
            held, totals = [], frozenset()  # such words are labels in this file
        if odd:
            held.append((line, row))
        else:
            yield line, row
    if empty_inside:
        note(f"passed over {empty_inside:,} row(s) of bare separators")
    if held:
        note(f"left out the end from line {held[0][0]}: totals, a footer or a row cut short")


def _misfit(line: int, row: Row, width: int) -> InputError:
    return InputError(
        f"line {line} has {len(row)} field(s) where the table has {width}; "
        "mend it, or pass --separator"
    )


def _checked(reader: Any, offset: int) -> Iterator[Row]:
    last_good = 0
    try:
        for row in reader:
            yield row
            last_good = reader.line_num
    except csv.Error as error:
        is_long = "field limit" in str(error)
        cause = f"a cell of more than {csv.field_size_limit():,} characters, or " * is_long
        line = offset + last_good + 1
        raise InputError(f"line {line} has {cause}a stray quote ({error})") from None
