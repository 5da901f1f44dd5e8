"""What the benchmark commands share: their flags and their Markdown tables.

`python -m benchmarks.NAME | python -m benchmarks.report` puts the new tables into docs/.
"""

import re
import sys
from argparse import ArgumentParser
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path

_TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


class Table:
    """Prints each row as soon as it is measured."""

    def __init__(self, *headings: str) -> None:
        print()
        self.add(*headings)
        print("|---" * len(headings) + "|")

    def add(self, *cells: object) -> None:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def rounded(rate: float) -> str:
    """A rate to three significant digits."""
    return f"{float(f'{rate:.3g}'):,.0f}"


def arguments(description: str | None, sides: Sequence[str] = ("ours", "peers")) -> ArgumentParser:
    """A parser with the flags that choose what is run."""
    parser = ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", help="the rows to run, as names or patterns (all)")
    if sides:
        parser.add_argument("--only", choices=sides, help="run one side alone")
    return parser


def selected(parser: ArgumentParser, names: Iterable[str], patterns: list[str]) -> list[str]:
    """The names that match any of the patterns, or all of them."""
    chosen = [name for name in names if any(fnmatch(name, p) for p in patterns or ["*"])]
    if not chosen:
        parser.error(f"no such row; choose from {', '.join(names)}")
    return chosen


def paste(printed: str, pages: Iterable[Path]) -> list[str]:
    """Put each printed table over the one with its heading row. Return headings without a home."""
    tables = {table.partition("\n")[0]: table for table in _TABLE.findall(printed)}
    homeless = dict(tables)

    def renewed(old: re.Match[str]) -> str:
        heading = old[0].partition("\n")[0]
        homeless.pop(heading, None)
        return tables.get(heading, old[0])

    for page in pages:
        old = page.read_text(encoding="utf-8")
        if (new := _TABLE.sub(renewed, old)) != old:
            page.write_text(new, encoding="utf-8")
    return list(homeless)


if __name__ == "__main__":
    output = ""
    for line in sys.stdin:
        print(line, end="", flush=True)
        output += line
    if left := paste(output, (Path(__file__).parents[1] / "docs").glob("*.md")):
        sys.exit("no page in docs/ has a table headed\n" + "\n".join(left))
