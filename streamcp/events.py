"""A change point as it is returned, printed and published."""

from hashlib import blake2b
from typing import Literal

from pydantic import BaseModel, ConfigDict

MOST_CHANNELS_LISTED = 10

Kind = Literal["step", "gradual", "spread"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Interval(_Frozen):
    """A confidence interval for the index of a change. Both ends belong to it."""

    low: int
    """The earliest sample at which the change may have happened, counted from 0."""
    high: int
    """The latest such sample."""
    low_time: float | None
    """The time of sample `low` in seconds, if the samples have times."""
    high_time: float | None
    """The time of sample `high` in seconds, if the samples have times."""
    margin: float
    """Half the width in samples, before the ends were rounded."""
    confidence: float
    """The share of such intervals that hold the true change."""
    method: str
    """How it was made: `likelihood-ratio`, or in `segment` also `vanishing` or `non-vanishing`."""


class ChannelChange(_Frozen):
    """One channel's mean on each side of a change, or with `:deviation` its standard deviation."""

    name: str
    """The channel's name, or its position from 0. What follows a colon names a feature of it."""
    before: float
    """The value before the change, in the channel's own unit."""
    after: float
    """The value after it, in the same unit. In a gradual change, the value reached so far."""


class Mode(_Frozen):
    """The stream's recurring states, numbered from 0 as they first appear."""

    before: int
    """The number of the mode that the stream left."""
    after: int
    """The number of the mode that it entered."""
    is_new: bool
    """Whether `after` has not been seen before."""


class ChangePoint(_Frozen):
    """One change in a stream."""

    version: Literal[1] = 1
    """The version of this format. Fields may be added without changing it."""
    id: str
    """The same on every rerun: use it as an idempotency key."""
    stream: str
    """The stream's name: a record's key, a device, a file, or the `stream` argument."""
    index: int
    """The first sample of the new segment, counted from 0 (the paper's tau)."""
    time: float | None
    """The time of that sample in seconds, if the samples have times. Dates count from 1970."""
    interval: Interval
    """The confidence interval for `index`."""
    confirmed_index: int | None
    """The number of samples seen when the event came out; null from `segment`."""
    confirmed_time: float | None
    """The stream's time in seconds when the event came out; null from `segment`."""
    jump_size: float
    """The length of the jump, in standard deviations of each channel's noise (the paper's xi)."""
    variance: float
    """The variance of the noise along the jump, in the same units (the paper's sigma squared)."""
    channels: list[ChannelChange]
    """The channels that moved, strongest first, ten at most."""
    kind: Kind = "step"
    """`step`; `gradual`, where the index and interval are for the move's start; or `spread`."""
    mode: Mode | None = None
    """The states on each side. It is null only in events stored by version 0.1."""

    def __hash__(self) -> int:
        return hash(self.id)


def event_id(stream: str, index: int, time: float | None) -> str:
    """Name an event. The time tells apart the lives of a stream that restarted from index 0."""
    key = f"{index} {time!r} {stream}".encode(errors="surrogatepass")
    return blake2b(key, digest_size=16).hexdigest()
