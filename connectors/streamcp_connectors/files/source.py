"""A file's bytes, unpacked, and its text, decoded."""

import codecs
import gzip
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from streamcp.errors import InputError
from streamcp_connectors.files.marks import marked_encoding
from streamcp_connectors.files.table import Note

STDIN = "-"
LONGEST_LINE = 2**24
_HEAD_BYTES = 4096
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_AS_CP1252 = "streamcp-cp1252"


def _decode_as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _decode_as_cp1252)


class Source(NamedTuple):
    head: bytes
    """The first bytes, which `stream` gives again."""
    stream: IO[bytes]
    plain: Path | None
    """The path, if the file can be read from it in any order."""
    is_finite: bool
    """Whether it is a file, and no pipe."""


class _Relay(io.RawIOBase):
    """Gives `head` and then the rest of a stream, telling `advance` of each read."""

    def __init__(self, head: bytes, rest: Any, advance: Callable[[int], None] | None) -> None:
        self._head, self._rest, self._advance = io.BytesIO(head), rest, advance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._head.readinto(buffer) or self._rest.readinto1(buffer)
        if self._advance:
            self._advance(count)
        return count


def _peek(stream: Any, advance: Callable[[int], None] | None = None) -> tuple[bytes, IO[bytes]]:
    head = stream.read(_HEAD_BYTES)
    return head, io.BufferedReader(_Relay(head, stream, advance), 2**16)


@contextmanager
def open_source(name: str, advance: Callable[[int], None]) -> Iterator[Source]:
    """Open a path or stdin. What it holds is told by its first bytes, never by its name."""
    with ExitStack() as stack:
        path = None if name == STDIN else Path(name)
        file = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
        head, stream = _peek(file, advance)
        if packed := head.startswith(b"\x1f\x8b"):
            head, stream = _peek(stack.enter_context(gzip.GzipFile(fileobj=stream)))
        for magic, what in _UNREADABLE.items():
            if head.startswith(magic):
                raise InputError(f"this is {what}")
        is_file = bool(path and path.is_file())
        yield Source(head, stream, path if is_file and not packed else None, is_file)


@contextmanager
def seekable(source: Source) -> Iterator[IO[bytes]]:
    """The source as a real file. A pipe or a packed file is copied to a temporary one."""
    with source.plain.open("rb") if source.plain else tempfile.TemporaryFile() as file:
        if not source.plain:
            shutil.copyfileobj(source.stream, file)
            file.seek(0)
        yield file


class Text:
    """Lines with any ending. Digits are ASCII in every code page, so a guess affects only text."""

    def __init__(self, source: Source, encoding: str | None, note: Note) -> None:
        certain = encoding or marked_encoding(source.head)
        codec = certain or _guess_encoding(source.head, note)
        errors = "strict" if certain and certain != "utf-8-sig" else _AS_CP1252
        self._text = io.TextIOWrapper(source.stream, codec, errors)
        self._given_back, self._unread = io.StringIO(), 0
        self.lines_read = 0
        """Those of blocks are not counted."""

    def lines(self) -> Iterator[str]:
        blank = 0
        while line := (self._given_back if self._unread else self._text).readline(LONGEST_LINE):
            if self._unread:
                self._unread -= len(line)
            if not self.lines_read and re.search(r"[\x00-\x08]", line):
                raise InputError(
                    "this is not text, .npy or Parquet; if it is text, pass --encoding"
                )
            if len(line) == LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE:,} characters")
            if (blank := blank + len(line) if line.isspace() else 0) > LONGEST_LINE:
                raise InputError(f"more than {LONGEST_LINE:,} characters in a row are blank")
            self.lines_read += 1
            line = line.lstrip("\ufeff")
            is_fence = line.startswith("```")  # Of text that was copied from a page.
            yield line if line and not is_fence else "\n"

    def block(self, size: int) -> str:
        """Whole lines of about this many characters. Empty until one given back has been read."""
        return "" if self._unread else self._text.read(size) + self._text.readline(LONGEST_LINE)

    def give_back(self, block: str) -> None:
        self._given_back, self._unread = io.StringIO(block), len(block)


def _guess_encoding(head: bytes, note: Note) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    guess = None
    # Western text has a letter with an accent here and there; other scripts have runs of them.
    if re.search(rb"[\x80-\xff]{3}", head):
        from charset_normalizer import from_bytes

        telling = b"\n".join(line for line in head.splitlines()[:-1] if not line.isascii())
        guess = from_bytes(telling, cp_isolation=["utf_8", *_CODE_PAGES]).best()
    name = guess.encoding if guess else "cp1252"
    note(f"not UTF-8, so read as {name}; if names look wrong, pass --encoding")
    return guess.encoding if guess else "utf-8"  # whose faults are decoded as cp1252
