"""Samples that came in parts, made whole for those that have no detector to do it."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcp_connectors.batch import Batch

if TYPE_CHECKING:
    from streamcp.intake.ordering import Released


def joined(batches: Iterable[Batch], max_lateness: float = 0.0) -> Iterator[Batch]:
    """A stream passes untouched until a sample lacks a channel, and through an ordering after."""
    orderings: dict[str | None, tuple[Any, Batch]] = {}
    for batch in batches:
        values = np.asarray(batch.values)
        ordering, last = orderings.get(batch.stream, (None, batch))
        if ordering is None:
            if not batch.sparse or batch.times is None or not np.isnan(values).any():
                yield batch
                continue
            from streamcp.intake.ordering import Ordering  # which needs numba

            ordering = Ordering(values.shape[1], max_lateness)
        if last is batch or last.channels != batch.channels:
            ordering.widen(values.shape[1])
        orderings[batch.stream] = ordering, batch
        times = np.full(len(values), np.nan) if batch.times is None else np.asarray(batch.times)
        yield from _like(batch, ordering.push(values, times))
    for ordering, last in orderings.values():
        yield from _like(last, ordering.flush())


def _like(batch: Batch, released: "Released") -> Iterator[Batch]:
    if len(released[0]):
        yield batch._replace(values=released[0].copy(), times=released[1].copy())
