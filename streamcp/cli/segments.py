"""What `--segments` prints: the stretches between changes and their modes, as CSV."""

import csv
import sys
from typing import TYPE_CHECKING

from streamcp.describe import printable

if TYPE_CHECKING:
    from streamcp.events import ChangePoint

_FORMULA_STARTS = ("=", "+", "-", "@")


class SegmentTable:
    """Prints each segment as soon as it has ended. `end` is the first sample after it."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[int, int]] = {}
        """Each stream's present segment: its start and its mode."""
        self._print("stream", "start", "end", "mode")

    def add(self, event: "ChangePoint") -> None:
        assert event.mode is not None
        self.finish(event.stream, event.index)
        self._open[event.stream] = event.index, event.mode.after

    def finish(self, stream: str, end: int) -> None:
        """Print the present segment, unless it is empty."""
        start, mode = self._open.pop(stream, (0, 0))
        if end > start:
            self._print(_as_text(stream), start, end, mode)

    def _print(self, *cells: str | int) -> None:
        csv.writer(sys.stdout, lineterminator="\n").writerow(cells)
        sys.stdout.flush()


def _as_text(name: str) -> str:
    """A name that neither a terminal nor a spreadsheet will run."""
    encoding = sys.stdout.encoding or "utf-8"
    text = printable(name).encode(encoding, "backslashreplace").decode(encoding)
    return f"'{text}" if text != "-" and text.lstrip().startswith(_FORMULA_STARTS) else text
