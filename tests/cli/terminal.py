"""Runs the `streamcp` command: in this process, which is quick, or as a program."""

import io
import os
import pty
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from streamcp import ChangePoint
from streamcp.cli.app import main

PROGRAM = [sys.executable, "-m", "streamcp"]


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def events(self):
        assert self.status == 0, self.err
        return list(map(ChangePoint.model_validate_json, self.out.splitlines()))


def streamcp(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return Ending(ending.value.code, *(one.buffer.getvalue().decode() for one in (out, err)))


def on_terminal(*arguments, **variables):
    """All that the program writes to a terminal."""
    screen, line = pty.openpty()
    plain = {key: value for key, value in os.environ.items() if "COLOR" not in key}
    environment = plain | {"TERM": "xterm", "COLUMNS": "160"} | variables
    shown = b""
    with subprocess.Popen([*PROGRAM, *arguments], stdout=line, stderr=line, env=environment):
        os.close(line)
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(screen, 2**16):
                shown += more
    os.close(screen)
    return shown.decode()


def walk(rows=1500, every=600):
    """Three channels at 50 Hz, of which two go up and down."""
    values = np.random.default_rng(0).normal(size=(rows, 3)).round(3)
    values[:, :2] += 3 * (np.arange(rows)[:, None] // every % 2)
    return pd.DataFrame(values, pd.Index(np.arange(rows) / 50, name="time"), [*"xyz"]).round(3)
