"""What every decoder and file reader hands on."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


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
    """Whether the format leaves out channels that have no reading, instead of writing null."""


class Decoder(Protocol):
    """One message format. A decoder keeps nothing from one message to the next."""

    def decode(self, message: bytes, received: float | None = None) -> list[Batch]:
        """Read one message, or raise `InputError` with the cause.

        `received` is the record's timestamp in seconds, for formats with times relative to it.
        """
