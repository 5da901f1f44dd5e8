"""Compressing floats by the place of each byte: all first bytes of eight, all second ones, ...

Exponents and the high bytes of times then lie together, apart from the noise in the low bytes. This
suits float32. Decimals read as float64 recur as whole words, which plain zstd packs twice as well.
"""

import struct

import numpy as np
import zstandard

_PLANES = 8
_SIZES = struct.Struct(f"<{_PLANES}I")


def compress(data: bytes, level: int) -> bytes:
    """The size of each compressed plane, and then the planes."""
    whole, compressor = np.frombuffer(data, np.uint8), zstandard.ZstdCompressor(level)
    planes = [compressor.compress(whole[place::_PLANES].copy().data) for place in range(_PLANES)]
    return b"".join([_SIZES.pack(*map(len, planes)), *planes])


def decompress(data: bytes) -> memoryview:
    planes, start, decompressor = [], _SIZES.size, zstandard.ZstdDecompressor()
    for size in _SIZES.unpack_from(data):
        planes.append(decompressor.decompress(memoryview(data)[start : start + size]))
        start += size
    whole = np.empty(sum(map(len, planes)), np.uint8)
    for place, plane in enumerate(planes):
        whole[place::_PLANES] = np.frombuffer(plane, np.uint8)
    return whole.data
