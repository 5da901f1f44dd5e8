"""Write the tables of settings.md from the models: python -m docs.generate_settings"""

from importlib import import_module
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamcp.cli.app import COMMANDS
from streamcp.cli.fields import kind_of, models_of, shown_default
from streamcp.settings import PRESETS, DetectorSettings

PAGE = Path(__file__).with_name("settings.md")
_MARK = "<!-- The rest is written by `python -m docs.generate_settings`. -->\n"
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_KINDS = {bool: "true, false", list: "a list"}


def page() -> str:
    """The page's own text, with the tables as they should be."""
    users: dict[type[BaseModel], list[str]] = {DetectorSettings: []}
    for name in COMMANDS:
        for model in models_of(import_module(f"streamcp.cli.{name}").command).values():
            users.setdefault(model, []).append(f"`{name}`")
    sections = [_detector(users.pop(DetectorSettings)), _presets(), _others(users)]
    return "\n".join([PAGE.read_text("utf-8").partition(_MARK)[0] + _MARK, *sections])


def _detector(commands: list[str]) -> str:
    rows = [
        [
            f"`{name}`",
            shown_default(field),
            _values(field),
            " ".join((field.description or "").replace("*", r"\*").split()),
        ]
        for name, field in DetectorSettings.model_fields.items()
    ]
    table = _table(["setting", "default", "values", "meaning"], rows)
    return f"## Detector\n\nFor {', '.join(commands)}.\n\n{table}"


def _others(users: dict[type[BaseModel], list[str]]) -> str:
    rows = [
        [
            str(model.model_config["title"]),
            ", ".join(commands),
            ", ".join(f"`{name}`" for name in model.model_fields),
        ]
        for model, commands in users.items()
    ]
    return (
        "## The commands' other settings\n\n"
        "`streamcp COMMAND --help` gives each flag's meaning, choices and default.\n\n"
        + _table(["group", "commands", "settings"], rows)
    )


def _values(field: FieldInfo) -> str:
    bounds = {
        key: f"{getattr(rule, key):.10g}"
        for rule in field.metadata
        for key in _BOUNDS
        if hasattr(rule, key)
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']} to {bounds['le']}"
    words = ", ".join(f"{_BOUNDS[key]} {bound}" for key, bound in bounds.items())
    return words or _KINDS.get(kind_of(field), "")


def _presets() -> str:
    rows = [
        [f"`{name}`", ", ".join(f"`{key} = {value}`" for key, value in bundle.items())]
        for name, bundle in PRESETS.items()
    ]
    return f"## Presets\n\n{_table(['preset', 'stands for'], rows)}"


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [headings, ["---"] * len(headings), *rows])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
