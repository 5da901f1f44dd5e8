"""Change points as a table for people. Each row is printed as its event comes."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from streamcp import describe
from streamcp.describe import printable

if TYPE_CHECKING:
    from streamcp.events import ChangePoint

_GAP = "  "
_MOST_CHANNELS_SHOWN = 3
# Later rows are not known yet, so a column starts as wide as its cells usually get.
_USUAL_WIDTHS = {"TIME": 10, "SAMPLE": 7, "SIZE": 5, "KIND": 7, "MODE": 6}
_USUAL_MARGIN_WIDTH = 12
_LEFT_ALIGNED = {"STREAM", "KIND", "MODE"}
_STYLES = {"STREAM": "cyan", "TIME": "bold"}


class EventTable:
    """Prints to stdout: when, give or take how much, the size, kind and mode, and the channels.

    Args:
        streams: the names known in advance, to make their column wide enough.
    """

    def __init__(self, streams: Iterable[str] = ()) -> None:
        self._console = Console(soft_wrap=True)
        longest_name = max((cell_len(printable(name)) for name in streams), default=12)
        self._widths = _USUAL_WIDTHS | {"STREAM": longest_name}
        self._confidence: float | None = None
        self._streams_with_rows: set[str] = set()

    def add(self, event: "ChangePoint") -> None:
        """Print one row, after the headings if it is the first."""
        first = self._confidence is None
        self._confidence = self._confidence or event.interval.confidence
        margin_heading = f"{describe.percent(self._confidence)} INTERVAL"
        margin = describe.give_or_take(event)
        if event.interval.confidence != self._confidence:
            margin += f" ({describe.percent(event.interval.confidence)})"
        cells = {
            "STREAM": printable(event.stream) or '""',
            "SAMPLE": f"{event.index:,}",
            "TIME": describe.moment(event.time),
            margin_heading: margin,
            "SIZE": describe.size(event),
            "KIND": event.kind,
            "MODE": describe.mode(event),
        }
        for heading, cell in cells.items():
            least = self._widths.get(heading, _USUAL_MARGIN_WIDTH)
            self._widths[heading] = max(least, len(heading), cell_len(cell))
        if first:
            headings = _GAP.join(self._pad(heading, heading) for heading in cells)
            self._print((f"{headings}{_GAP}CHANNELS", "bold"))
        row = [
            (self._pad(name, cell) + _GAP, _STYLES.get(name, "")) for name, cell in cells.items()
        ]
        taken = sum(cell_len(text) for text, _ in row)
        self._print(*row, (self._channels(event, taken), ""))
        self._streams_with_rows.add(event.stream)

    def finish(self, stream: str, samples_seen: int, enough_data: bool = True) -> None:
        """Say why a stream that has ended has no row."""
        if stream in self._streams_with_rows:
            return
        samples = f"{samples_seen:,} sample{'' if samples_seen == 1 else 's'}"
        verdict = f"no change in {samples}" if enough_data else f"too little data ({samples})"
        self._print((printable(stream), _STYLES["STREAM"]), (f": {verdict}", ""))

    def _pad(self, heading: str, cell: str) -> str:
        padding = " " * (self._widths[heading] - cell_len(cell))
        return cell + padding if heading in _LEFT_ALIGNED else padding + cell

    def _channels(self, event: "ChangePoint", taken: int) -> str:
        """The strongest channels: as many as fit on a terminal's line, and one at least."""
        moves = [describe.movement(channel) for channel in event.channels]
        for count in range(_MOST_CHANNELS_SHOWN, 0, -1):
            text = ", ".join(moves[:count] + (["..."] if len(moves) > count else []))
            if not self._console.is_terminal or taken + cell_len(text) <= self._console.width:
                break
        return text

    def _print(self, *parts: tuple[str, str]) -> None:
        with self._console.capture() as capture:
            self._console.print(Text.assemble(*parts))
        encoding = self._console.encoding
        line = capture.get() if "±".encode(encoding, "ignore") else capture.get().replace("±", "~")
        sys.stdout.write(line.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
