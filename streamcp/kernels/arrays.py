"""The named arrays in which kernels keep a stream's state."""

from typing import Any

from numpy.typing import NDArray

from streamcp.errors import StateError

Arrays = dict[str, NDArray[Any]]


def copy_into(targets: Arrays, saved: Arrays) -> None:
    """Fill each target from the saved array of its name, which must have the same shape."""
    for name, target in targets.items():
        if name not in saved or saved[name].shape != target.shape:
            raise StateError(f"the saved detector's {name!r} do not fit its settings")
        target[...] = saved[name]
