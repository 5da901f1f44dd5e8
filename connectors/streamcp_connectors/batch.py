"""What every decoder and file reader hands on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError, StreamcpError

CODE = "a code"
"""Why text such as 07da is left out. So is the same field when it happens to be all digits."""


class Origin(NamedTuple):
    """How a message was read: for the user, and for the choice of its stream's channels."""

    time: str | None = None
    stream: str | None = None
    metric: str | None = None
    left_out: tuple[tuple[str, str], ...] = ()
    """Fields that are not among the channels, each with the reason."""
    named: tuple[str, ...] = ()
    """The channels that the user asked for."""
    formerly: tuple[tuple[str, str], ...] = ()
    """Channels that version 0.1 knew by another name, each with that name."""


class Batch(NamedTuple):
    """Samples of one stream. Small batches stay lists, which are cheaper to join than arrays."""

    values: NDArray[np.float32] | NDArray[np.float64] | list[list[float]]
    """One row a sample, all of one length; NaN where a value is missing."""
    times: NDArray[np.float64] | list[float] | None = None
    """Seconds, one for each row."""
    channels: tuple[str, ...] | None = None
    stream: str | None = None
    """The stream's name where the message or file carries it."""
    sparse: bool = False
    """Whether the channels are just the numbers that came, so that a sample may come in parts."""
    origin: Origin | None = None
    fields: Sequence[Mapping[str, Any]] = ()
    """Each row's fields as they came, where text among them may tell sources apart."""


class NoReadings(InputError):
    """A sound message without a reading, such as a status. Its batches have no channels."""

    def __init__(self, cause: str, batches: list[Batch]) -> None:
        super().__init__(cause)
        self.batches = batches


class RegistryUnavailable(StreamcpError):
    """A record needs a schema that cannot be fetched just now. Offer it again later."""


class Decoder(Protocol):
    """One message format. What a decoder returns never depends on earlier messages."""

    def decode(self, message: bytes, received: float | None = None) -> list[Batch]:
        """Read one message, or raise `InputError` with the cause.

        `received` is the record's timestamp in seconds, for formats with times relative to it.
        """

    def pack_sample(
        self, message: bytes, received: float, channels: tuple[str, ...] | None, width: int
    ) -> bytes | None:
        """A short cut, where `decode` would give one sample of these channels and nothing more.

        It returns the time, or else `received`, and the values, as float64. It may always decline.
        """
