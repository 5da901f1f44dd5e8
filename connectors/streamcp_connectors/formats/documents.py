"""JSON text to validated Python objects, with faults in one short line."""

import reprlib
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from streamcp.errors import InputError

_Shape = TypeVar("_Shape")


def parse_json(text: bytes) -> Any:
    """Parse with a limit on nesting. NaN and Infinity, which Python writes, are accepted."""
    try:
        return from_json(text.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        cause = str(error).replace("recursion limit exceeded", "too deeply nested")
        raise InputError(f"not valid JSON: {cause}") from None


def validated(shape: TypeAdapter[_Shape], document: Any) -> _Shape:
    try:
        return shape.validate_python(document)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        steps = [str(step)[:40] for step in fault["loc"] if step not in ("float", "str")]
        where = ".".join(steps) or "the message"
        if fault["type"] == "missing":
            raise InputError(f"{where} is missing") from None
        cause = fault["msg"].removeprefix("Input ").replace("dictionary", "object")
        raise InputError(f"{where}: {cause} (found {reprlib.repr(fault['input'])})") from None
