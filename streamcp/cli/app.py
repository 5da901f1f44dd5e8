"""The frame of the `streamcp` command: its subcommands, its help and the ways it ends."""

import inspect
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from streamcp.cli.notices import say
from streamcp.errors import SettingsError, StreamcpError

COMMANDS = ("demo", "run", "detect", "segment", "replay", "tail", "broker")
_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


class _SectionedCommand(TyperCommand):
    """Lists flags under headings, in plain text: rich's panels are slow and cut long names."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"streamcp {version('streamcp')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find changes in the mean of sensor streams, each with a confidence interval.

    Examples:
      streamcp demo
      streamcp detect walk.csv --preset activity
      streamcp run --help
    """


def _help_text(function: Any) -> str:
    """The docstring, with paragraphs that hold indented lines marked as not to be rewrapped."""
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    return "\n\n".join(f"\b\n{text}" if "\n " in f"\n{text}" else text for text in paragraphs)


def _build(arguments: list[str]) -> typer.Typer:
    from streamcp.cli.options import with_flags

    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(help=_help_text(_root))(_root)
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        if find_spec(f"streamcp.cli.{name}"):
            command = import_module(f"streamcp.cli.{name}").command
            register = app.command(name, cls=_SectionedCommand, help=_help_text(command))
            register(with_flags(name, command, COMMANDS))
    return app


def _run(arguments: list[str]) -> int:
    try:
        command = typer.main.get_command(_build(arguments))
        status = command.main(arguments, prog_name="streamcp", standalone_mode=False)
        sys.stdout.flush()
    except typer.TyperException as error:
        say(f"Error: {error.format_message()}")
        if context := getattr(error, "ctx", None):
            say(f"Try '{context.command_path} --help'.")
        return error.exit_code
    except StreamcpError as error:
        say(f"Error: {error}")
        return _MISUSED if isinstance(error, SettingsError) else _FAILED
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            where = f"{error.filename}: " if error.filename else ""
            say(f"Error: {where}{error.strerror or error}")
        _drop_unwritable_output()
        return _FAILED
    return status if isinstance(status, int) else 0


def _drop_unwritable_output() -> None:
    """Python flushes stdout as it ends, and would complain a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run one command and exit with its status."""
    sys.exit(_run((sys.argv[1:] if arguments is None else arguments) or ["--help"]))
