"""Channels by name: choosing some, and putting them in a stream's order."""

import math
import reprlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamcp.errors import InputError
from streamcp.intake.names import matches, numbered
from streamcp_connectors.batch import Batch
from streamcp_connectors.formats.settings import ChannelSettings


@lru_cache(maxsize=32)
def chosen(present: tuple[str, ...], settings: ChannelSettings) -> tuple[str, ...]:
    """The channels that the settings ask for. One named in full is kept even if it is absent."""
    wanted = [
        name
        for pattern in settings.channels or ("*",)
        for name in (present if "*" in pattern else (pattern,))
        if matches(name, pattern) and not any(matches(name, out) for out in settings.exclude)
    ]
    return tuple(dict.fromkeys(wanted))


def select(batches: list[Batch], settings: ChannelSettings) -> list[Batch]:
    """Apply `--channels` and `--exclude`, dropping the batches that have nothing left."""
    selected, present = [], ()  # type: tuple[list[Batch], tuple[str, ...]]
    for batch in batches:
        present = batch.channels or numbered(len(batch.values[0]))
        wanted = chosen(present, settings)
        absent = set(wanted).difference(present)
        if absent and not batch.sparse:
            raise InputError(f"no channel {min(absent)!r} among {reprlib.repr(present)}")
        if len(absent) < len(wanted):
            selected.append(_rearranged(batch, present, wanted))
    if batches and not selected:
        raise InputError(f"--channels and --exclude leave none of {reprlib.repr(present)}")
    return selected


def conform(batch: Batch, channels: tuple[str, ...] | None) -> Batch | None:
    """The batch with a stream's channels in the stream's order, or None if it has others."""
    if batch.channels is None or channels is None:
        same_width = channels is None or len(channels) == len(batch.values[0])
        return batch._replace(channels=channels) if same_width else None
    present, known = set(batch.channels), set(channels)
    if present != known:
        if not batch.sparse or present.isdisjoint(known):
            return None
        # A field that is null here may be text elsewhere, and is no news.
        strangers = [column for column, name in enumerate(batch.channels) if name not in known]
        if any(not math.isnan(row[column]) for column in strangers for row in batch.values):
            return None
    return _rearranged(batch, batch.channels, channels)


def _rearranged(batch: Batch, present: Sequence[str], wanted: tuple[str, ...]) -> Batch:
    if present == wanted:
        return batch._replace(channels=wanted)
    position = {name: column for column, name in enumerate(present)}
    columns = [position.get(name, -1) for name in wanted]
    if isinstance(batch.values, list):
        rows = [[row[i] if i >= 0 else math.nan for i in columns] for row in batch.values]
        return batch._replace(values=rows, channels=wanted)
    values = batch.values.take(columns, axis=1)
    values[:, [column < 0 for column in columns]] = np.nan
    return batch._replace(values=values, channels=wanted)
