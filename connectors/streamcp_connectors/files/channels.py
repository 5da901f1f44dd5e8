"""Which columns are channels, and why the others are not."""

import numpy as np

from streamcp.errors import InputError
from streamcp.intake.names import is_bookkeeping, matches, stream_name_among
from streamcp_connectors.files.clocks import has_time_name, ticks
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.date_parts import is_date_part
from streamcp_connectors.files.table import Note
from streamcp_connectors.formats.settings import ChannelSettings

_ROWS_THAT_SHOW_A_CLIMB = 30


def find_channels(
    columns: list[Column], settings: ChannelSettings, note: Note
) -> tuple[list[Column], list[str]]:
    """The channels, and the names of the other columns with the reason for each."""
    reasons = {column: _why_no_channel(column) for column in columns}
    channels = [column for column in columns if reasons[column] is None]
    if settings.channels:
        channels = _matching(settings.channels, columns, channels, "--channels")
    kept = set(channels)
    for pattern in settings.exclude:
        try:
            kept.difference_update(_matching((pattern,), columns, columns, "--exclude"))
        except InputError as error:  # one list may serve files that have different columns
            note(str(error))
    return [column for column in channels if column in kept], [
        f"{column.name} ({reasons[column] or 'as told'})"
        for column in columns
        if column not in kept and (column.named or column.kind != "empty")
    ]


def _matching(
    patterns: tuple[str, ...], columns: list[Column], for_wildcards: list[Column], flag: str
) -> list[Column]:
    found = []
    for pattern in patterns:
        fitting = [one for one in for_wildcards if "*" in pattern and matches(one.name, pattern)]
        found += fitting or [find(columns, pattern, flag)]
    return list(dict.fromkeys(found))


def _why_no_channel(column: Column) -> str | None:
    if column.kind in ("text", "dates"):
        return column.kind
    if column.kind == "empty" and not column.named:
        return "empty"
    if has_time_name(column) or is_date_part(column):
        return "a time"
    if column.counts_rows() or (column.name == "column 0" and column.is_whole()):  # an index
        return "row numbers"
    if (is_bookkeeping(column.name) or stream_name_among([column.name])) and column.is_whole():
        return "a label"
    return "only climbs" if _climbs(column) else None


def _climbs(column: Column) -> bool:
    """A second clock or a counter, in which the detector would find one change after another."""
    steps = column.steps()
    if len(steps) < _ROWS_THAT_SHOW_A_CLIMB:
        return False
    return ticks(column) or (bool(np.all(steps > 0)) and column.is_whole())
