"""What separates the fields of a delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from streamcp.errors import InputError
from streamcp_connectors.files.dates import is_date
from streamcp_connectors.files.numbers import is_missing, is_number

Row = list[str]
ROWS_JUDGED = 20
_CHARACTERS_JUDGED = 20_000  # Of a line, which under the wrong separator is a single cell.
# Where a text has no tab, a tab stands for "one column".
_TAB, _OTHERS = "\t", ";|, "
_BARE = f'{_TAB}{_OTHERS}"\n'  # All that a spreadsheet writes of an empty row.
_TOTALS = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "avg", "median", "min", "max"}
    | {"minimum", "maximum", "std", "stdev", "count", "summe", "gesamt", "mittelwert", "合计"}
)


def split_rows(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    """A csv reader. Comments become blank lines, so that lines keep their numbers."""
    return csv.reader(
        _uncommented(lines, separator), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _uncommented(lines: Iterable[str], separator: str) -> Iterator[str]:
    for line in lines:
        if line.isspace() or (line[0] in "#-=+|" and _is_remark(line, separator)):
            yield "\n"
        elif separator == " ":
            yield line.replace("\t", " ").strip() + "\n"
        elif separator == "," and line.endswith((";\n", ";")):  # as some loggers end a row
            yield line.rstrip(";\n") + "\n"
        else:
            yield line


def _is_remark(line: str, separator: str) -> bool:
    """A comment or a ruled line. A spreadsheet's #N/A and a name such as # or #12 are neither."""
    if line[0] != "#":
        return "---" in line.replace("=", "-") and not line.strip("-=+|: \n")
    if line.startswith("# "):
        return True
    first, found, _ = line.partition(separator)
    is_name = re.fullmatch(r"#\d+" if separator == " " else r"#\d*", first)
    return not (is_missing(first) or (found and is_name))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_total(cell: str) -> bool:
    return cell.lower().strip(": ") in _TOTALS


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if any(map(is_value, row)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator under which most of the text reads as numbers and dates."""
    lines = [line[:_CHARACTERS_JUDGED] for line in lines]
    last = [line for line in lines if line.strip(_BARE) and line[0] != "#"][-ROWS_JUDGED:]
    scores, widths = {}, {}
    for separator in [_TAB, *(one for one in _OTHERS if any(one in line for line in last))]:
        rows = [row for line in last for row in split_rows([line], separator)]
        values = "".join(cell for row in rows for cell in row if is_value(cell))
        scores[separator], widths[separator] = sum(map(str.isdigit, values)), usual_width(rows)
    if any(_outranks_space(one, scores, widths[one], lines) for one in scores):
        del scores[" "]
    tied = [separator for separator in scores if scores[separator] == max(scores.values())]
    # Dates and grouped numbers fall apart at spaces, so any other separator comes first.
    best = max(tied, key=lambda one: (one != " " and widths[one] > 1, widths[one]))
    if best == "," and widths[best] == 2 and _TAB in tied:
        return _one_column_or_two(lines, last[-1], decimal)
    return best


def _outranks_space(separator: str, scores: dict[str, int], width: int, lines: list[str]) -> bool:
    """Splitting at spaces also finds the digits in names and remarks, which proves nothing."""
    if separator == " " or " " not in scores or width < 2:
        return False
    if separator != "," and scores[separator] > 0.8 * scores[" "]:
        return True
    rows = (row for line in lines[:ROWS_JUDGED] for row in split_rows([line], separator))
    return any(len(row) == width and not any(map(_starts_as_number, row)) for row in rows)


def _starts_as_number(cell: str) -> bool:
    return cell.strip().lstrip("+-.")[:1].isdigit()


def _one_column_or_two(lines: list[str], example: str, decimal: str | None) -> str:
    """Lines such as 3,14 are pairs of integers or numbers with a decimal comma."""
    if decimal:
        return "," if decimal == "point" else _TAB
    if words := [line for line in lines if line.strip() and not is_number(line)]:
        return "," if any("," in line for line in words) else _TAB
    raise InputError(
        f"{example.strip()[:40]!r} may be two columns or one number; "
        "pass --separator comma or --decimal comma"
    )
