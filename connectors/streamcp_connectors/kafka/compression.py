"""Unpacking a batch within a limit: a megabyte on the wire can stand for many gigabytes."""

import gzip
import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import lz4.frame
import snappy
import zstandard

GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
_STEP_BYTES = 2**18
_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\x00", 16  # the Java client's framing
_BLOCK_LENGTH = struct.Struct(">I")


class TooLargeError(Exception):
    """The data unpacks to more than the limit."""


def decompress(codec: int, data: bytes, most_bytes: int) -> bytearray:
    """Never holds much more than `most_bytes`, whatever the data claims."""
    whole = bytearray()
    if codec == SNAPPY:
        for block in _snappy_blocks(data):
            if len(whole) + _snappy_length(block) > most_bytes:
                raise TooLargeError
            whole += snappy.decompress(block)
        return whole
    with _open(codec, io.BytesIO(data)) as stream:
        for part in iter(partial(stream.read, _STEP_BYTES), b""):
            if len(whole) + len(part) > most_bytes:
                raise TooLargeError
            whole += part
    return whole


def _open(codec: int, source: io.BytesIO) -> Any:
    if codec == GZIP:
        return gzip.open(source)
    if codec == LZ4:
        return lz4.frame.open(source)
    if codec == ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
    raise ValueError(f"the compression codec {codec} is unknown")


def _snappy_blocks(data: bytes) -> Iterator[bytes]:
    if not data.startswith(_XERIAL_MAGIC):
        yield data
        return
    end = _XERIAL_HEADER_BYTES
    while end < len(data):
        start = end + _BLOCK_LENGTH.size
        end = start + _BLOCK_LENGTH.unpack_from(data, end)[0]
        yield data[start:end]


def _snappy_length(block: bytes) -> int:
    """A block begins with its unpacked length, seven bits to a byte."""
    length = 0
    for place, byte in enumerate(block[:5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return length
