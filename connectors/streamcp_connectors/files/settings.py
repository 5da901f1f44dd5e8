"""How files are read. This module is light, because `--help` imports it."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, field_validator

from streamcp_connectors.formats.settings import ChannelSettings

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def parse_zone(text: str) -> tzinfo:
    """An offset such as +02:00 or GMT-5, UTC, or a name such as Europe/Berlin."""
    plain = text.replace(" ", "").replace("\u2212", "-")
    if plain.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if found := re.fullmatch(r"(?i:utc|gmt)?([+-])(\d\d?):?([0-5]\d)?", plain):
            offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(offset if found[1] == "+" else -offset)
        return ZoneInfo(plain)
    except (LookupError, ValueError, OSError):
        raise ValueError(
            "should be an offset such as +02:00 or a name such as Europe/Berlin"
        ) from None


class FileSettings(ChannelSettings):
    """Each of these overrides what is otherwise worked out from the start of the file."""

    model_config = ConfigDict(title="Files")

    time_column: str | None = None
    """The column that holds the time; none reads the file without times."""
    stream_column: str | None = None
    """The column that names each row's stream; none makes the file one stream."""
    merge: bool = False
    """Take the files as sensors of one stream, aligned on the first file's times."""
    time_unit: Literal["auto", "s", "ms", "us", "ns", "min", "h", "excel"] = "auto"
    """The unit of times that are numbers; excel is a spreadsheet's count of days."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/2026."""
    time_zone: str | None = None
    """The zone of dates that have none: an offset such as +02:00, or a name like Europe/Berlin."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers such as 1,234."""
    separator: str | None = None
    """The character between fields, or tab or space."""
    encoding: str | None = None
    """The text's encoding, such as cp1250 or shift_jis."""
    header: bool | None = None
    """Whether the first row holds the names of the columns."""
    skip_rows: int = Field(default=0, ge=0, le=10**12)
    """Lines to pass over at the top of a text file."""

    @field_validator("decimal", mode="before")
    @classmethod
    def _name_the_mark(cls, given: object) -> object:
        return "point" if given == "." else "comma" if given == "," else given

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, given: str | None) -> str | None:
        parse_zone(given or "UTC")
        return given

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        separator = None if given is None else _SEPARATOR_NAMES.get(given, given)
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError("should be one character, or tab or space")
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            "".encode(given or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("should be an encoding such as utf-8 or cp1252") from None
        return given
