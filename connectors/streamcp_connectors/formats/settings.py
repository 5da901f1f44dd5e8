"""How messages are read. This module is light, because `--help` imports it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from streamcp.intake.names import TimeUnit

NO_FIELD = "none"


class ChannelSettings(BaseModel):
    """The choice of channels, the same for messages and for files."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    channels: tuple[str, ...] = ()
    """Use only these channels. A name may hold * as a wildcard."""
    exclude: tuple[str, ...] = ()
    """Leave out these channels. A name may hold * as a wildcard."""


class FormatSettings(ChannelSettings):
    """How the input topic's messages are read."""

    model_config = ConfigDict(title="Messages")

    format: Literal["auto", "json", "flat", "sensor-logger", "telegraf", "senml", "binary"] = "auto"
    """The format of the messages; auto recognises each by its shape."""
    time_field: str | None = None
    """The field that holds the time, such as meta.ts; none uses the record's timestamp."""
    stream_field: str | None = None
    """The field or Telegraf tag that names the stream; none uses the record's key."""
    message_time_unit: TimeUnit = "auto"
    """The unit of times that are numbers; auto tells epoch s, ms, us and ns apart by size."""
