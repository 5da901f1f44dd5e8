"""Settings from flags, then `STREAMCP_*` variables, then a TOML file."""

import csv
import json
import os
import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, SecretStr, ValidationError, create_model

from streamcp.cli.fields import fields_of, flag, kind_of
from streamcp.cli.notices import say
from streamcp.errors import SettingsError
from streamcp_connectors.files.marks import marked_encoding

_PREFIX = "STREAMCP_"
_SLIPS = {
    "[\u00a0\u202f\u3000]": "retype the no-break space on that line",
    "[\u2018-\u201e]": "use straight quotes",
    "^```": "remove the code fence",
    r'".*\\': "write a path that has backslashes in single quotes",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"^[^=]*=\s*[^\W\d]": "put text in quotes",
}
_Model = TypeVar("_Model", bound=BaseModel)


class Layers:
    """The settings given to one command, and where each of them came from."""

    def __init__(
        self, command: str, commands: tuple[str, ...], flags: dict[str, Any], config: str | None
    ) -> None:
        self._command, self._commands = command, commands
        self._fields = fields_of(command)
        self._values: dict[str, Any] = {}
        self._origins: dict[str, str] = {}
        for name, value in (self._from_file(config) if config else {}).items():
            self._set(name, value, f"{name} in {config}")
        for name, value in self._from_environment().items():
            self._set(name, value, _PREFIX + name.upper())
        for name, value in flags.items():
            self._set(name, value, flag(name), typed=True)

    def build(self, model: type[_Model]) -> _Model:
        """Validate the model's share of the settings. No error echoes a value, for secrets."""
        given = {name: self._values[name] for name in model.model_fields if name in self._values}
        try:
            return model(**given)
        except ValidationError as error:
            raise SettingsError("; ".join(map(self._describe, error.errors()))) from None

    def _describe(self, fault: Any) -> str:
        cause: str = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if not fault["loc"]:
            return cause
        name = str(fault["loc"][0])
        if fault["type"] == "missing":
            return f"{flag(name)} is required (or {_PREFIX}{name.upper()})"
        return f"{self._origins.get(name, flag(name))}: {cause}"

    def _set(self, name: str, value: Any, origin: str, typed: bool = False) -> None:
        kind = kind_of(self._fields[name])
        if kind in (list, dict) and (typed or isinstance(value, str)):
            value = _from_text(kind, value if typed else [value], origin)
        elif kind in (int, float) and isinstance(value, bool):
            raise SettingsError(f"{origin}: should be a number")
        elif isinstance(value, str) and kind is not SecretStr:
            value = value.strip() or value
        if value == "":  # undoes a lower layer
            self._values.pop(name, None)
            return
        if isinstance(value, dict):
            value = self._values.get(name, {}) | _dotted(value)
        self._values[name], self._origins[name] = value, origin

    def _every_setting(self) -> set[str]:
        return {name for command in self._commands for name in fields_of(command)}

    def _from_environment(self) -> dict[str, Any]:
        # Kubernetes sets variables such as STREAMCP_SERVICE_HOST, so a stranger is no error.
        names = {key[len(_PREFIX) :].lower() for key in os.environ if key.startswith(_PREFIX)}
        for name in sorted(names - {"config", *self._fields}):
            close = get_close_matches(name, self._fields, n=1, cutoff=0.8)
            if close and name not in self._every_setting():
                meant = _PREFIX + close[0].upper()
                say(f"Warning: {_PREFIX}{name.upper()} is no setting. Did you mean {meant}?")
        if not names:
            return {}
        from pydantic_settings import BaseSettings, EnvSettingsSource  # slow to import

        as_text: dict[str, Any] = dict.fromkeys(self._fields, (str, ""))
        variables = create_model("Variables", __base__=BaseSettings, **as_text)
        return EnvSettingsSource(variables, env_prefix=_PREFIX, env_ignore_empty=True)()

    def _from_file(self, path: str) -> dict[str, Any]:
        """Keys at the top serve every command that has them; a command's own table wins."""
        shared = _read_toml(path)
        tables = {
            command: _snake_keys(shared.pop(command), path)
            for command in self._commands
            if isinstance(shared.get(command), dict)
        }
        if not shared.keys() <= self._fields.keys():
            _refuse_unknown(shared, self._every_setting() | set(self._commands), path)
        for command, table in tables.items():
            _refuse_unknown(table, set(fields_of(command)), f"[{command}] of {path}")
        chosen = shared | tables.get(self._command, {})
        return {name: value for name, value in chosen.items() if name in self._fields}


def _read_toml(path: str) -> dict[str, Any]:
    try:
        data = Path(os.path.expanduser(path)).read_bytes()  # noqa: PTH111 (Path's may raise)
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    text = re.sub(r"\r\n?", "\n", data.decode(marked_encoding(data) or "utf-8", "replace"))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}{_hint(text, error)}") from None
    if "\ufffd" in repr(table):  # in a comment, another encoding does no harm
        raise SettingsError(f"{path} is not UTF-8 text; save it as UTF-8")
    return _snake_keys(table, path)


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]
    return next((f"; {hint}" for sign, hint in _SLIPS.items() if re.search(sign, line)), "")


def _snake_keys(table: dict[str, Any], path: str) -> dict[str, Any]:
    keys = [key.replace("-", "_") for key in table]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise SettingsError(f"{path} sets {repeated[0]} twice")
    return dict(zip(keys, table.values(), strict=True))


def _refuse_unknown(names: Iterable[str], known: set[str], where: str) -> None:
    for name in names:
        if name not in known:
            close = get_close_matches(name.lower(), sorted(known), n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "--help lists the settings."
            raise SettingsError(f"unknown setting {name!r} in {where}. {hint}")


def _dotted(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `linger.ms = 5` as a table in a table, where the user means one key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _dotted(value) if isinstance(value, dict) else None
        flat |= {key: value} if inner is None else {f"{key}.{k}": v for k, v in inner.items()}
    return flat


def _from_text(kind: type, texts: list[str], origin: str) -> Any:
    """Read a list or a mapping from JSON, or from `a,b` and `key=value,key=value`."""
    if len(texts) == 1 and re.match(r'\s*\[\s*["\d\]]' if kind is list else r"\s*\{", texts[0]):
        try:
            return json.loads(texts[0])
        except ValueError as error:
            raise SettingsError(f"{origin}: not valid JSON: {error}") from None
    lines = [line for text in texts for line in text.splitlines()]
    items = [item.strip() for row in csv.reader(lines, skipinitialspace=True) for item in row]
    if kind is list:
        return [item for item in items if item]
    if not all("=" in item for item in items):
        raise SettingsError(f"{origin}: should be KEY=VALUE")
    return dict(item.split("=", 1) for item in items)
