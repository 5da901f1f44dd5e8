"""Protobuf records, through Google's library. A schema that comes as text goes through protoc."""

import base64
import binascii
import re
import subprocess
import sys
from collections.abc import Callable
from datetime import UTC
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import DecodeError

from streamcp.errors import InputError
from streamcp_connectors.batch import RegistryUnavailable
from streamcp_connectors.formats.times import Moment

_ROOT = "streamcp-record.proto"
_COMPILE_SECONDS = 20
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_GOOGLES = re.compile(r"google/(?:protobuf|type)/\w+\.proto")
# Confluent's serializers take these for granted, and do not register them.
_DECIMAL = """syntax = "proto3"; package confluent.type;
    message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"""
_CONFLUENTS = {
    "confluent/type/decimal.proto": _DECIMAL,
    "confluent/types/decimal.proto": _DECIMAL,
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}


def protobuf_reader(text: str, imports: dict[str, str]) -> Callable[[bytes], Any]:
    """`imports` are the files that `text` refers to, by the names that it uses."""
    pool = descriptor_pool.DescriptorPool()
    files: dict[str, Any] = {}
    try:
        _describe(_ROOT, _CONFLUENTS | imports | {_ROOT: text}, files)
        for file in files.values():
            pool.Add(file)
    except (TypeError, LookupError, ImportError, RecursionError) as error:
        raise InputError(f"its Protobuf schema cannot be used: {str(error)[:200]}") from None
    root, described = files[_ROOT], pool.FindFileByName(_ROOT)

    def read(body: bytes) -> Any:
        try:
            path, start = _message_path(body)
            declared = root.message_type[path[0]]
            kind = described.message_types_by_name[declared.name]
            for place in path[1:]:
                declared = declared.nested_type[place]
                kind = kind.nested_types_by_name[declared.name]
            return _as_json(message_factory.GetMessageClass(kind).FromString(body[start:]))
        except (DecodeError, LookupError, ValueError, ArithmeticError) as error:
            cause = str(error)[:200]
            raise InputError(f"the record does not fit its Protobuf schema: {cause}") from None

    return read


def _describe(name: str, texts: dict[str, str], files: dict[str, Any]) -> None:
    """Add a file's descriptor to `files`, after those of its imports."""
    if name in files:
        return
    if _GOOGLES.fullmatch(name):
        module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    elif name not in texts:
        raise LookupError(f"it imports {name!r}, which is not among its references")
    else:
        file = _serialized(texts[name])
    if file is None:
        for imported in _IMPORT.findall(re.sub(r"(?m)^\s*//.*", "", texts[name])):
            _describe(imported, texts, files)
        file = _compiled(name, texts[name], files)
    for imported in file.dependency:
        _describe(imported, texts, files)
    file.name = name
    files[name] = file


def _serialized(text: str) -> Any:
    """None for a schema in the language's own text."""
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError, DecodeError):
        return None


def _compiled(name: str, text: str, files: dict[str, Any]) -> Any:
    """The schema's own name never reaches the disk or the command line."""
    try:
        with TemporaryDirectory() as folder:
            known = descriptor_pb2.FileDescriptorSet(file=files.values())
            Path(folder, "known").write_bytes(known.SerializeToString())
            Path(folder, _ROOT).write_text(text, "utf-8", "replace")
            options = ["-I.", "--descriptor_set_in=known", "--descriptor_set_out=made", _ROOT]
            protoc = subprocess.run(
                [sys.executable, "-P", "-m", "grpc_tools.protoc", *options],
                cwd=folder,
                capture_output=True,
                timeout=_COMPILE_SECONDS,
            )
            complaint = protoc.stderr.decode(errors="replace").replace(_ROOT, name)
            if protoc.returncode and name in complaint:
                raise TypeError(complaint)
            made = Path(folder, "made").read_bytes()
    except (OSError, subprocess.TimeoutExpired) as error:  # This machine's fault, not the record's.
        cause = f"protoc, which needs a writable temporary folder: {error}"
        raise RegistryUnavailable(cause) from None
    return descriptor_pb2.FileDescriptorSet.FromString(made).file[0]


def _message_path(body: bytes) -> tuple[list[int], int]:
    """Which of the schema's messages this is: a count, and that many positions."""
    count, start = _varint(body, 0)
    path = []
    for _ in range(count):
        place, start = _varint(body, start)
        path.append(place)
    return path or [0], start


def _varint(body: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(body[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and not number & 1:  # Zigzag: an odd number is negative.
            return number >> 1, start + place + 1
    raise ValueError("it does not say which message it is")


def _as_json(message: Any) -> Any:
    """A plain number that is not sent is 0 in Protobuf. Only an optional one is missing."""
    kind = message.DESCRIPTOR
    if kind.full_name == "google.protobuf.Timestamp":
        return Moment(message.ToDatetime(UTC).isoformat())
    if kind.full_name == "google.protobuf.Duration":
        return message.seconds + message.nanos / 1e9
    if kind.full_name == "confluent.type.Decimal":
        return float(Decimal(int.from_bytes(message.value, signed=True)).scaleb(-message.scale))
    if kind.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return _single(kind.fields[0], message.value)
    return {
        field.name: _field(field, getattr(message, field.name))
        for field in kind.fields
        if not field.has_presence or message.HasField(field.name)
    }


def _field(field: Any, content: Any) -> Any:
    if field.message_type and field.message_type.GetOptions().map_entry:
        values = field.message_type.fields_by_name["value"]
        return {str(key): _single(values, content[key]) for key in sorted(content)}
    return (
        [_single(field, one) for one in content] if field.is_repeated else _single(field, content)
    )


def _single(field: Any, value: Any) -> Any:
    if field.message_type:
        return _as_json(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else f"number {value}"
    return str(value) if isinstance(value, bytes) else value
