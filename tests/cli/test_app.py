"""The command as a program: its help, the terminal, and the ways it ends."""

import os
import re
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

from streamcp.cli.app import COMMANDS
from tests.cli.terminal import PROGRAM, on_terminal, streamcp, walk

COLOUR = re.compile(r"\x1b\[(?:\d+;)*[349]\d(?:;\d+)*m")
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk().to_csv("walk.csv")


def test_version():
    assert streamcp("--version") == (0, f"streamcp {version('streamcp')}\n", "")


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_has_examples_whose_flags_exist(command):
    text = streamcp(*command, "--help").out.replace("\\\n", "")
    examples = re.findall(r"^ {4}(?:.*\| )?streamcp (.*)", text, re.MULTILINE)
    assert examples
    for name, *words in map(shlex.split, examples):
        flags = {word for word in words if word.startswith("--")}
        assert flags <= set(re.findall(r"--[\w-]+", streamcp(name, "-h").out.split("Options:")[1]))


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [([], "pydantic"), *(([name], "numpy") for name in ("detect", "segment", "run"))],
)
def test_help_imports_nothing_heavy(arguments, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "streamcp", *arguments, "--help"]
    imported = set(subprocess.run(command, capture_output=True, text=True).stderr.split())
    assert "typer" in imported
    assert imported.isdisjoint({heavy, "numba", "kafka", "scipy", "pyarrow", "matplotlib"})


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("detcet walk.csv", "Did you mean 'detect'?"),
        ("detect walk.csv --confidance 0.9", "--confidence"),
        ("detect walk.csv --preset activty", "activity"),
        ("detect walk.csv --confidence 95", "--confidence: should be less than"),
        ("detect walk.csv --time-unit msec", "'ms'"),
        ("segment walk.csv --preliminary seedd", "did you mean 'seeded'?"),
        ("replay walk.csv", "--topic is required (or STREAMCP_TOPIC)"),
        ("detect", "Missing argument"),
    ],
)
def test_a_mistake_gets_two_lines_at_most(arguments, advice):
    status, out, err = streamcp(*arguments.split())
    assert (status, out) == (2, "")
    assert advice in err
    assert len(err.splitlines()) <= 2


def test_a_terminal_gets_a_progress_bar_and_colour_unless_it_wants_none():
    coloured, plain = (on_terminal("detect", "walk.csv", **v) for v in ({}, {"NO_COLOR": "1"}))
    assert COLOUR.search(coloured)
    assert not COLOUR.search(plain)
    for shown in (coloured, plain):
        assert "Reading" in shown
        assert "24.00 s" in shown
        assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")  # the cursor is back


def test_a_closed_pipe_ends_it_quietly():
    with subprocess.Popen([*PROGRAM, "detect", "walk.csv"], **PIPES, text=True) as process:
        process.stdout.close()
        said = [line for line in process.stderr if not line.startswith(("walk.csv:", "Compiling"))]
    assert (process.returncode, said) == (1, [])


def test_events_come_out_of_a_live_pipe_and_ctrl_c_ends_it_quietly():
    with subprocess.Popen([*PROGRAM, "detect", "-", "--json"], **PIPES, text=True) as process:
        process.stdin.write(walk().to_csv())
        process.stdin.flush()
        assert '"index":600' in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()


FIRST_RUN = """
from streamcp.cli.notices import announce_compiling
from streamcp.kernels.compiled import kernel

@kernel
def twice(x):
    return 2 * x

announce_compiling()
print(twice(21))
"""


def test_compiling_is_announced_and_needs_no_writable_folder(tmp_path):
    (tmp_path / "first.py").write_text(FIRST_RUN)
    # No folder can be made beneath a file, not even by root.
    (blocked := tmp_path / "__pycache__").touch()
    homeless = os.environ | {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}

    def said(cache):
        environment = homeless | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run([sys.executable, "first.py"], capture_output=True, env=environment)
        assert done.stdout == b"42\n"
        return done.stderr.decode()

    assert "set NUMBA_CACHE_DIR" in said("")
    assert re.fullmatch(r"Compiling .*; later runs start at once.\n", said("cache"))
    assert said("cache") == ""
