"""The errors that streamcp raises on purpose."""


class StreamcpError(Exception):
    """The root of all our errors. Its message names the cause and, where there is one, the cure."""


class InputError(StreamcpError, ValueError):
    """Samples, a message or a file cannot be read as they are."""


class SettingsError(StreamcpError, ValueError):
    """A setting is unknown, out of range or at odds with another."""


class StateError(StreamcpError, ValueError):
    """Saved state is damaged, newer than this program or written under other settings."""
