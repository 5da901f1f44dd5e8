"""Reads a file as the commands do, and keeps what the user would be told."""

from typing import NamedTuple

import numpy as np

from streamcp_connectors.batch import Batch
from streamcp_connectors.files.recordings import recordings, whole_streams
from streamcp_connectors.files.settings import FileSettings


class Notes:
    def __init__(self):
        self.lines, self.bytes_read = [], 0

    def note(self, file, line):
        self.lines.append(line)

    def advance(self, size):
        self.bytes_read += size


class Read(NamedTuple):
    streams: dict[str, Batch]
    notes: str

    @property
    def only(self):
        (batch,) = self.streams.values()
        return batch

    @property
    def values(self):
        return self.only.values.tolist()

    @property
    def times(self):
        return None if self.only.times is None else self.only.times.tolist()

    @property
    def channels(self):
        return self.only.channels


def read_paths(*paths, **settings):
    notes, streams = Notes(), {}
    for batches in recordings(list(map(str, paths)), FileSettings(**settings), notes).values():
        streams |= whole_streams(batches)
    return Read(streams, "\n".join(notes.lines))


ROWS = np.random.default_rng(1).normal(size=(60, 2)).round(4).tolist()
TIMES = [row / 10 for row in range(60)]


def table(header, line, count=60, footer=""):
    """A text in which `line(row, x, y)` spells each of `ROWS`, over and over."""
    lines = [line(row, *ROWS[row % 60]) + "\n" for row in range(count)]
    return (header and header + "\n") + "".join(lines) + footer


CLEAN = table("time,x,y", lambda i, x, y: f"{i / 10},{x},{y}")
