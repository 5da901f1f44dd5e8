"""The settings that a command takes, as its pydantic models describe them."""

import inspect
from collections.abc import Callable
from importlib import import_module
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from pydantic.fields import FieldInfo


def models_of(command: Callable[..., Any]) -> dict[str, type[BaseModel]]:
    """The parameters of a command that are settings."""
    return {
        name: hint
        for name, hint in get_type_hints(command).items()
        if inspect.isclass(hint) and issubclass(hint, BaseModel)
    }


def fields_of(command_name: str) -> dict[str, FieldInfo]:
    """Every setting of a command."""
    models = models_of(import_module(f"streamcp.cli.{command_name}").command).values()
    return {name: field for model in models for name, field in model.model_fields.items()}


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def kind_of(field: FieldInfo) -> Any:
    """The field's type without `None` and constraints; sequences are `list`, mappings `dict`."""
    kind: Any = field.annotation
    while get_origin(kind) in (Union, UnionType, Annotated):
        kind = next(part for part in get_args(kind) if part is not type(None))
    return {tuple: list, list: list, dict: dict}.get(get_origin(kind), kind)


def shown_default(field: FieldInfo) -> str:
    """The default as a user would type it; empty where there is none to speak of."""
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    if isinstance(default, bool):
        return str(default).lower()
    if isinstance(default, float):
        return f"{default:.15g}"
    if isinstance(default, tuple | list | dict):
        return ",".join(map(str, default))
    return "" if default is None else str(default)
