"""Carry a tuple of many arrays through Python as one object.

numba converts each array that enters or leaves a kernel, which takes longer than many kernels do.
"""

from typing import Generic, TypeVar

from numba import types
from numba.experimental import structref

from streamcp.kernels.compiled import exact_kernel

_Contents = TypeVar("_Contents")


class Box(structref.StructRefProxy, Generic[_Contents]):  # type: ignore[misc]
    """A kernel makes one with `Box(contents)`, and Python with `pack`."""

    @property
    def contents(self) -> _Contents:
        """What was put in. The arrays are shared, not copied."""
        return _unpack(self)


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc]
    pass


structref.define_proxy(Box, _BoxType, ["contents"])


@exact_kernel
def pack(contents: _Contents) -> Box[_Contents]:
    """Put something in a box."""
    return Box(contents)


@exact_kernel
def _unpack(box: Box[_Contents]) -> _Contents:
    return box.contents
