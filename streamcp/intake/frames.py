"""The frames and columns of pandas, polars, Arrow and whatever else narwhals reads."""

import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from streamcp.intake.cells import Names, Values, as_numbers
from streamcp.intake.names import time_rank

Unpacked = tuple[Values, Names | None, Any]
"""Numbers, the names of their columns, and the times that came with them."""

LONG_FOR_A_SAMPLE = 100
"""A flat list of this many values is more often one channel than one sample."""


def is_labelled(samples: Any) -> bool:
    """Whether to ask narwhals, which takes a while to import."""
    return any(
        hasattr(type(samples), sign) for sign in ("to_numpy", "__arrow_c_stream__", "collect")
    )


def unpack_labelled(samples: Any, width: int | None, flat_is_channel: bool) -> Unpacked | None:
    """None for what is only an array. `width` is the stream's, where that is known."""
    if hasattr(samples, "iloc"):
        if samples.ndim == 1:
            return _pandas_series(samples, width, flat_is_channel)
        # Much the commonest case, in which narwhals would refuse repeated names.
        if all(kind.kind in "biuf" for kind in samples.dtypes) or not samples.columns.is_unique:
            names = _labels(samples.columns)
            return as_numbers(samples.to_numpy(), names=names), names, _index_times(samples)
    import narwhals as nw

    found: Any = nw.from_native(samples, pass_through=True, allow_series=True)
    if found is samples and hasattr(samples, "num_columns"):  # An Arrow record batch.
        found = nw.from_arrow(samples, backend="pyarrow")
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return _frame(found, _index_times(samples))
    if isinstance(found, nw.Series) or hasattr(samples, "__arrow_c_array__"):
        cells = as_numbers(np.asarray(samples))
        if not flat_is_channel and width == len(cells) > 1:
            return cells[None], None, None
        name = getattr(samples, "name", None)
        return cells[:, None], (name,) if name else None, None
    return None


def _frame(frame: Any, index_times: Any) -> Unpacked:
    """Columns of dates are no channels. The one with the most usual name holds the times."""
    import narwhals as nw

    schema = frame.schema
    dated = [name for name in schema if schema[name] in (nw.Datetime, nw.Date, nw.Duration)]
    times = index_times
    if dated and times is None:
        ranks = {name: time_rank(str(name)) for name in dated}
        clock = min(dated, key=lambda name: (ranks[name] is None, ranks[name] or 0))
        times = frame.get_column(clock).to_native()
    names = _labels(name for name in schema if name not in dated)
    if len(dated) == len(schema):
        return np.empty((len(frame), 0)), None, times
    columns = [
        as_numbers(frame.get_column(name).to_numpy(), names=(str(name),))
        for name in schema
        if name not in dated
    ]
    return as_numbers(np.column_stack(columns)), names, times


def _pandas_series(series: Any, width: int | None, flat_is_channel: bool) -> Unpacked:
    """A Series is a column of a frame or one of its rows."""
    cells, name, times = series.to_numpy(), series.name, _index_times(series)
    if not flat_is_channel and len(cells) > 1 and series.index.dtype.kind in "iu":
        is_named = width is None and isinstance(name, str)
        flat_is_channel = width == 1 or (is_named and len(cells) >= LONG_FOR_A_SAMPLE)
        if is_named and not flat_is_channel:
            hint = f"the Series {name!r:.60} was read as one sample; for a channel, pass a frame"
            warnings.warn(hint, stacklevel=6)
    if flat_is_channel or times is not None:
        cells, names = cells[:, None], None if name is None else _labels([name])
    else:
        cells, names = cells[None], _labels(series.index)
        times = name if isinstance(name, datetime | timedelta) else None
    return as_numbers(cells, names=names), names, times


def _index_times(table: Any) -> Any:
    index = getattr(table, "index", None)
    return index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None


def _labels(labels: Iterable[Any]) -> Names | None:
    """The labels as names, unless they are just the positions that pandas gives by default."""
    labels = list(labels)
    if all(type(label) is int and label == place for place, label in enumerate(labels)):
        return None
    return tuple(map(str, labels))
