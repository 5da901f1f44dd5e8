"""Run the `console` blocks of the manual. `python -m docs.transcripts` renews what they show.

A block holds commands after `$ `, each followed by what it prints on stdout. A page's commands run
in order, in an empty folder beside examples/. Where the output ends in ^C, the command is
interrupted once it has printed as many lines as are shown.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Timer
from typing import NamedTuple
from uuid import uuid4

from streamcp_connectors.kafka.broker import Broker

ROOT = Path(__file__).parents[1]
PAGES = [page for folder in (".", "docs", "deploy") for page in sorted(ROOT.glob(f"{folder}/*.md"))]
BLOCK = re.compile(r"^```console\n(.*?)^```", re.M | re.S)

_SERVERS = "STREAMCP_BOOTSTRAP_SERVERS"
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.M)
_KAFKA_NAME = re.compile(r"--(?:\w+-)?(?:topic|group) \S+")
_INTERRUPT = "^C\n"
_MOST_SECONDS = 300  # The first command may have to compile.


class Step(NamedTuple):
    command: str
    shown: str
    printed: str
    span: tuple[int, int]
    """Where `shown` stands in the page."""


def needs_kafka(text: str) -> bool:
    return any(map(_KAFKA_NAME.search, BLOCK.findall(text)))


def run(page: Path, folder: Path, bootstrap_servers: str = "") -> Iterator[Step]:
    """Run a page's commands. Topics and groups get new names, since the broker may be shared."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables, suffix = os.environ | {"PATH": path, _SERVERS: bootstrap_servers}, uuid4().hex
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        for found in _COMMAND.finditer(text, *block.span(1)):
            command, shown = found.groups()
            printed = _output(
                _KAFKA_NAME.sub(rf"\g<0>-{suffix}", command), shown, folder, variables
            )
            yield Step(command, shown, printed, found.span(2))


def _output(command: str, shown: str, folder: Path, variables: dict[str, str]) -> str:
    shell = ["sh", "-c", f"exec {command}"]
    with subprocess.Popen(
        shell, cwd=folder, env=variables, stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        deadline = Timer(_MOST_SECONDS, process.kill)
        deadline.start()
        printed, ending = "", _INTERRUPT if shown.endswith(_INTERRUPT) else ""
        if ending:
            printed = "".join(process.stdout.readline() for _ in shown.splitlines()[:-1])
            process.send_signal(signal.SIGTERM)  # A background job may ignore SIGINT.
        printed += process.stdout.read()
        deadline.cancel()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return printed + ending


def renew(page: Path) -> None:
    """Put each command's present output into the page, and the README's picture into docs/."""
    text = page.read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, ExitStack() as stack:
        servers = stack.enter_context(Broker()).bootstrap_servers if needs_kafka(text) else ""
        for step in reversed(list(run(page, Path(folder), servers))):
            text = text[: step.span[0]] + step.printed + text[step.span[1] :]
        if page.resolve() == ROOT / "README.md":
            shutil.copy(Path(folder, "sensor.png"), ROOT / "docs" / "changes.png")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in list(map(Path, sys.argv[1:])) or PAGES:
        if BLOCK.search(page.read_text(encoding="utf-8")):
            renew(page)
