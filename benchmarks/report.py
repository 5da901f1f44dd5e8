"""What the benchmark commands share: their flags, and Markdown tables that can be pasted."""

from argparse import ArgumentParser
from collections.abc import Iterable
from fnmatch import fnmatch


class Table:
    """Prints each row as soon as it is measured."""

    def __init__(self, *headings: str) -> None:
        print()
        self.add(*headings)
        print("|---" * len(headings) + "|")

    def add(self, *cells: object) -> None:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def verdict(targets: dict[str, bool]) -> str:
    """Name the targets that were missed."""
    missed = [name for name, met in targets.items() if not met]
    return f"missed: {', '.join(missed)}" if missed else "met"


def arguments(description: str | None) -> ArgumentParser:
    """A parser with the flags that choose what is run."""
    parser = ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", help="the rows to run, as names or patterns (all)")
    parser.add_argument("--only", choices=["ours", "peers"], help="print one side's table alone")
    return parser


def selected(parser: ArgumentParser, names: Iterable[str], patterns: list[str]) -> list[str]:
    """The names that match any of the patterns, or all of them."""
    chosen = [name for name in names if any(fnmatch(name, p) for p in patterns or ["*"])]
    if not chosen:
        parser.error(f"no such row; choose from {', '.join(names)}")
    return chosen
