"""Flags made from pydantic models.

A command names the settings it needs as parameters, and receives them validated:

    def command(detector: DetectorSettings, as_json: Annotated[bool, Option("--json")] = False)

Each field of such a model is a flag, a `STREAMCP_*` variable and a key of the TOML file.
"""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import SecretStr
from pydantic.fields import FieldInfo

from streamcp.cli.fields import flag, kind_of, models_of, shown_default
from streamcp.cli.layers import Layers

_METAVARS = {int: "N", float: "NUMBER", Path: "PATH", list: "A,B", dict: "KEY=VALUE"}
_CONFIG = typer.Option(
    "--config",
    envvar="STREAMCP_CONFIG",
    metavar="FILE",
    help="A TOML file of settings. Flags override STREAMCP_* variables, which override the file.",
)


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    hint = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def _flag_for(name: str, field: FieldInfo, heading: str | None) -> inspect.Parameter:
    """A flag that passes its text on as it is: the model alone decides what is valid."""
    kind, default = kind_of(field), shown_default(field)
    note = "[required]" if field.is_required() else f"[default: {default}]" if default else ""
    declaration, metavar = flag(name), _METAVARS.get(kind, "TEXT")
    if get_origin(kind) is Literal:
        metavar = "|".join(map(str, get_args(kind)))
    elif kind is bool:
        declaration, metavar = f"{flag(name)}/{flag('no_' + name)}", ""
    option = typer.Option(
        declaration,
        help=f"{field.description or ''} {note}",
        metavar=metavar or None,
        show_default=False,
        rich_help_panel=heading,
    )
    typed_as = bool if kind is bool else list[str] if kind in (list, dict) else str
    return _parameter(name, typed_as, option)


def with_flags(
    name: str, command: Callable[..., Any], commands: Iterable[str]
) -> Callable[..., Any]:
    """Wrap a command for typer, with its models spread out into flags."""
    models, hints = models_of(command), get_type_hints(command, include_extras=True)
    own = [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[parameter.name])
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name not in models
    ]
    flags = {
        setting: _flag_for(setting, field, model.model_config.get("title"))
        for model in models.values()
        for setting, field in model.model_fields.items()
        if kind_of(field) is not SecretStr  # anyone on the machine can read a command line
    }

    def run(config: str | None, **given: Any) -> Any:
        typed = {key: value for key in flags if (value := given.pop(key)) is not None}
        layers = Layers(name, tuple(commands), typed, config)
        return command(**given, **{key: layers.build(model) for key, model in models.items()})

    parameters = [*own, _parameter("config", str, _CONFIG), *flags.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
