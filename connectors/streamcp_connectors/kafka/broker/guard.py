"""A child process that cannot outlive this one, even if this one gets SIGKILL.

This file also runs as a script between the two, and reads orders from a pipe. The system closes
the pipe however the parent ends; the script then kills the child and removes its scratch folder.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path


class GuardedProcess:
    """Runs `command` in `folder`, a scratch folder that also takes its output."""

    def __init__(
        self, command: list[str], folder: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self._log = folder / "output.log"
        with self._log.open("wb") as log:
            self._guard = subprocess.Popen(
                [sys.executable, "-I", __file__, str(folder), *command],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env=environment,
                start_new_session=True,  # On Ctrl-C the parent decides what stops first.
            )

    def exit_status(self) -> int | None:
        return self._guard.poll()

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def send_signal(self, name: str) -> None:
        assert self._guard.stdin
        self._guard.stdin.write(f"{name}\n".encode())

    def stop(self, patience: float = 0) -> None:
        """Send SIGKILL; with `patience`, that many seconds after a SIGTERM."""
        assert self._guard.stdin
        with self._guard.stdin as orders:
            with suppress(BrokenPipeError, subprocess.TimeoutExpired):
                if patience:
                    orders.write(b"terminate\n")
                    self._guard.wait(patience)
            with suppress(BrokenPipeError):
                orders.write(b"kill\n")
            self._guard.wait()


def _guard(folder: str, command: list[str]) -> int:
    child = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
    orphaned = threading.Event()

    def obey() -> None:
        while orders := os.read(0, 4096):
            for order in orders.decode().split():
                if order == "terminate":
                    child.terminate()
                elif order == "kill":
                    child.kill()
                else:
                    child.send_signal(signal.Signals[order])
        orphaned.set()
        child.kill()

    threading.Thread(target=obey, daemon=True).start()
    status = child.wait()
    if orphaned.is_set():
        shutil.rmtree(folder, ignore_errors=True)
    return status if status >= 0 else 128 - status  # A signal, as shells report it.


if __name__ == "__main__":
    sys.exit(_guard(sys.argv[1], sys.argv[2:]))
