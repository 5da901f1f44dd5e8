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
    high: int
    low_time: float | None
    high_time: float | None
    margin: float
    """Half the width in samples, before the ends were rounded."""
    confidence: float
    method: str
    """How the interval was made."""


class ChannelChange(_Frozen):
    """One channel's mean on each side of a change, or with `:deviation` its standard deviation."""

    name: str
    before: float
    after: float


class Mode(_Frozen):
    """The stream's recurring states, numbered from 0 as they first appear."""

    before: int
    after: int
    is_new: bool
    """Whether `after` has not been seen before."""


class ChangePoint(_Frozen):
    """One change in a stream."""

    version: Literal[1] = 1
    id: str
    """The same on every rerun: use it as an idempotency key."""
    stream: str
    index: int
    """The first sample of the new segment, counted from 0 (the paper's tau)."""
    time: float | None
    """The time of that sample in seconds."""
    interval: Interval
    confirmed_index: int | None
    """The number of samples seen when the event came out; null from `segment`."""
    confirmed_time: float | None
    jump_size: float
    """The length of the jump, each channel in units of its own noise (the paper's xi)."""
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
