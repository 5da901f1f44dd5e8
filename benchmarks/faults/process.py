"""A `streamcp run` process, for tests and benchmarks to start, watch and mistreat."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.request import ProxyHandler, build_opener

CHECKOUT = Path(__file__).parents[2]


def wait_until(done: Callable[[], Any], what: str, seconds: float = 120) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := done()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.1)
    return result


def get(port: int, path: str) -> str:
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}", timeout=30) as reply:
        return str(reply.read().decode())


class WorkerProcess:
    """A worker of the group `name`, between the topics NAME-in and NAME-out."""

    def __init__(
        self,
        servers: str,
        name: str,
        *flags: object,
        module: str = "streamcp",
        environment: dict[str, str] | None = None,
    ) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="streamcp-worker-")
        self._log = Path(self._folder.name) / "log"
        command = [sys.executable, "-m", module, "run", "--bootstrap-servers", servers]
        command += ["--input-topic", f"{name}-in", "--output-topic", f"{name}-out", "--group", name]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "--metrics-port", "0", *map(str, flags)],
                stdin=subprocess.PIPE,
                stderr=log,
                cwd=CHECKOUT,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (environment or {}),
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._folder.cleanup()

    @property
    def stderr(self) -> str:
        return self._log.read_text()

    def logged(self, message: str) -> list[dict[str, Any]]:
        lines = [line for line in self.stderr.splitlines(keepends=True) if line.endswith("}\n")]
        return [entry for entry in map(json.loads, lines) if entry["message"] == message]

    def until(self, done: Callable[[], Any], what: str, seconds: float = 120) -> Any:
        """Wait for something that a live worker brings about."""

        def check() -> Any:
            ended = self.process.poll() is not None
            result = done()
            if ended and not result:
                status = self.process.returncode
                raise RuntimeError(f"the worker ended ({status}) before {what}:\n{self.stderr}")
            return result

        try:
            return wait_until(check, what, seconds)
        except TimeoutError as error:
            raise TimeoutError(f"{error}:\n{self.stderr}") from None

    def until_ready(self) -> None:
        self.until(lambda: self.logged("ready"), "it was ready")

    @property
    def port(self) -> int:
        return int(self.until(lambda: self.logged("serving metrics"), "it served")[0]["port"])

    def metrics(self) -> dict[str, float]:
        """Each series by its name and labels, without `streamcp_`. A bare name gives the sum."""
        try:
            page = get(self.port, "/metrics")
        except OSError as error:
            with suppress(subprocess.TimeoutExpired):  # it closes the port before it says why
                self.wait(30)
            status = self.process.returncode
            raise RuntimeError(f"no metrics from the worker ({status}):\n{self.stderr}") from error
        found: dict[str, float] = {}
        for name, labels, value in re.findall(r"^(?:streamcp_)?(\w+)(\S*) (\S+)$", page, re.M):
            found[name] = found.get(name, 0) + float(value)
            found[name + labels] = float(value)
        return found

    def until_counted(self, series: str, least: float, seconds: float = 120) -> None:
        self.until(lambda: self.metrics()[series] >= least, f"{series} reached {least}", seconds)

    def wait(self, seconds: float = 180) -> int:
        return self.process.wait(seconds)

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()
