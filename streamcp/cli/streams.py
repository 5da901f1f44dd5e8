"""`streamcp streams`: what the workers know of each stream."""

import json
import sys
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated, Self

import typer
from pydantic import BaseModel, ConfigDict, model_validator

from streamcp.cli.notices import announce_compiling, say
from streamcp.describe import printable
from streamcp_connectors.kafka.settings import Connection, TopicName

if TYPE_CHECKING:
    from streamcp_connectors.kafka.state.survey import StreamStatus

_HEADINGS = "STREAM", "PARTITION", "SAMPLES", "LAST RECORD", "WARM-UP", "MODE", "CHANGE", "CHANNELS"
_MOST_CHANNELS_SHOWN = 6
_NOT_FOUND = (
    "A stream is missing if its records are rejected (see the dead-letter topic), carry another "
    "name, have not been read yet, or if it has expired."
)


class StreamsSettings(BaseModel):
    model_config = ConfigDict(title="Saved state", use_attribute_docstrings=True)

    group: str | None = None
    """The workers' consumer group."""
    state_topic: TopicName | None = None
    """Their state topic; GROUP-state if not given."""

    @model_validator(mode="after")
    def _check_named(self) -> Self:
        if not (self.group or self.state_topic):
            raise ValueError("--group or --state-topic is required")
        return self


def command(
    connection: Connection,
    settings: StreamsSettings,
    names: Annotated[
        list[str] | None, typer.Argument(help="Show only these streams. A name may hold *.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one stream a line.")] = False,
) -> None:
    """Show what the workers know of each stream, to see why one gives no event.

    It reads the state topic as of the last commit, and does not disturb the group.

    Example:
      streamcp streams --bootstrap-servers localhost:9092 --group streamcp 'pump-*'
    """
    announce_compiling()
    from streamcp_connectors.kafka.state.survey import survey

    topic = settings.state_topic or f"{settings.group}-state"
    live = sorted(survey(connection, topic), key=lambda status: status[:2])
    shown = [status for status in live if not names or _is_named(status.stream, names)]
    if not shown:
        which = f"None of the {len(live):,} streams has such a name" if live else "No stream"
        say(f"{which} in {topic}. {_NOT_FOUND}")
    elif as_json:
        for status in shown:
            print(json.dumps(status._asdict()))
    else:
        _print_table([_HEADINGS, *map(_row, shown)])


def _is_named(stream: str, names: list[str]) -> bool:
    return any(stream == name or fnmatchcase(stream, name) for name in names)


def _row(status: "StreamStatus") -> tuple[str, ...]:
    channels = ", ".join(status.channels[:_MOST_CHANNELS_SHOWN]) or "none chosen yet"
    if (more := len(status.channels) - _MOST_CHANNELS_SHOWN) > 0:
        channels += f" and {more:,} more"
    counts = status.disorder | {"rejected_in_a_row": status.rejected_in_a_row}
    if faults := [f"{kind}: {count:,}" for kind, count in counts.items() if count]:
        channels += f" ({', '.join(faults).replace('_', ' ')})"
    return (
        printable(status.stream),
        str(status.partition),
        f"{status.samples:,}",
        f"{datetime.fromtimestamp(status.last_record, UTC):%Y-%m-%d %H:%M:%SZ}",
        "done" if status.warmed_up else "learning",
        str(status.mode),
        "pending" if status.pending else "-",
        printable(channels),
    )


def _print_table(rows: list[tuple[str, ...]]) -> None:
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    encoding = sys.stdout.encoding or "utf-8"
    for row in rows:
        cells = (cell + " " * (n - cell_len(cell)) for cell, n in zip(row, widths, strict=True))
        print("  ".join(cells).rstrip().encode(encoding, "backslashreplace").decode(encoding))
