"""The frames and columns of pandas, polars, Arrow and whatever else narwhals reads."""

import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from streamcp.intake import roles
from streamcp.intake.cells import Names, Values, as_numbers
from streamcp.intake.names import (
    is_identifier,
    is_time_if_dated,
    may_be_label,
    may_be_reading,
    named_unit,
    time_rank,
)

Unpacked = tuple[Values, Names | None, Any]
"""Numbers, the names of their columns, and the times that came with them."""

LONG_FOR_A_SAMPLE = 100
"""A flat list of this many values is more often one channel than one sample."""
_ROWS_JUDGED, _FEWEST_STEPS = 1000, 8  # As in a file.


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
        kinds: dict[str, roles.TimeKind] = {
            str(name): "number" if schema[name] == nw.Duration else "instant" for name in dated
        }
        clock = dated[list(kinds).index(roles.choose_time(kinds) or "")]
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


def without_clocks(values: Values, names: Names, times: Any) -> Unpacked:
    """A whole recording shows its clocks, as a file does. The best of them gives the times."""
    clocks: dict[str, roles.Numbers] = {}
    for place, name in enumerate(names):
        if time_rank(name) is not None or is_time_if_dated(name):
            first = _first_numbers(values, place)
            is_dated = roles.is_epoch(roles.middle(first))
            if (is_dated or time_rank(name) is not None) and _runs_one_way(first, name):
                clocks[name] = first
    kept = [place for place, name in enumerate(names) if name not in clocks]
    if not clocks or not kept:
        return values, names, times
    if times is None:
        middles = {name: roles.middle(first) for name, first in clocks.items()}
        kinds: dict[str, roles.TimeKind] = {
            name: "instant" if roles.is_epoch(middle) else "number"
            for name, middle in middles.items()
        }
        best = roles.choose_time(kinds) or ""
        unit = named_unit(best) or roles.epoch_unit(middles[best])
        times = values[:, names.index(best)].astype(np.float64) / roles.TICKS_A_SECOND[unit]
    return values.take(kept, axis=1), tuple(names[place] for place in kept), times


def _runs_one_way(numbers: roles.Numbers, name: str) -> bool:
    """A response time or a temperature t does not. Backwards is refused later."""
    falls, rises = np.sum(numbers[1:] < numbers[:-1]), np.sum(numbers[1:] > numbers[:-1])
    if may_be_reading(name):
        return roles.ticks(numbers)
    return bool(max(falls, rises) > _FEWEST_STEPS + 20 * min(falls, rises))


def warn_if_no_readings(values: Values, names: Names) -> None:
    """A file's reader would leave such columns out, but a caller has chosen these."""
    for place, name in enumerate(names):
        is_suspect = is_identifier(name) or may_be_label(name)
        if is_suspect and (reason := roles.why_no_channel(name, _first_numbers(values, place))):
            hint = f"the column {name!r:.60} is watched, but seems to be no reading ({reason})"
            warnings.warn(hint, stacklevel=4)


def _first_numbers(values: Values, place: int) -> roles.Numbers:
    first = values[:_ROWS_JUDGED, place].astype(np.float64)
    return first[np.abs(first) < 1e300]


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
