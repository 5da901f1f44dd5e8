"""Start, restart and remove one Kafka node."""

import os
import secrets
import shutil
import socket
import struct
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

from streamcp_connectors.kafka.broker.configuration import (
    CERTIFICATE_FILE,
    KEYSTORE_FILE,
    PROPERTIES_FILE,
    SCRAM_MECHANISMS,
    write_certificate,
    write_properties,
)
from streamcp_connectors.kafka.broker.container import DockerRuntime
from streamcp_connectors.kafka.broker.java import OLDEST_JAVA, JavaRuntime
from streamcp_connectors.kafka.broker.runtime import (
    LOOPBACK,
    LaunchError,
    NoRuntimeError,
    Runtime,
)

_START_SECONDS = 180
_CLUSTER_ID = "c3RyZWFtY3AtYnJva2VyIQ"
# Length, API key, version, correlation id and an empty client id.
_API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 0, 0)
_given_ports: set[int] = set()


class Broker:
    """One Apache Kafka node on loopback. It runs inside a `with` block, and leaves nothing.

    Args:
        port: where clients connect; any free port by default.
        properties: broker properties, laid over ours. They are read again at each `start`.
        scram_users: names and passwords. With any, a SASL_SSL listener opens at `secure_servers`,
            beside the plain one, whose clients count as User:ANONYMOUS. One for mutual TLS opens
            at `mutual_tls_servers`.

    Raises:
        NoRuntimeError: there is neither Docker, nor Java with Maven.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        scram_users: Mapping[str, str] | None = None,
    ) -> None:
        self.properties = dict(properties or {})
        self._scram_users = dict(scram_users or {})
        self._ports = {"PLAINTEXT": port} if port else {}
        for listener in ["PLAINTEXT", "CONTROLLER"] + (["SASL_SSL", "SSL"] if scram_users else []):
            self._ports.setdefault(listener, free_port(besides=port))
        self._runtime = _choose_runtime()

    @property
    def bootstrap_servers(self) -> str:
        return f"{LOOPBACK}:{self._ports['PLAINTEXT']}"

    @property
    def secure_servers(self) -> str:
        return f"{LOOPBACK}:{self._ports['SASL_SSL']}"

    @property
    def mutual_tls_servers(self) -> str:
        return f"{LOOPBACK}:{self._ports['SSL']}"

    @property
    def key_file(self) -> Path:
        """A key and its certificate, by which a client counts as User:CN=localhost."""
        return self._folder / KEYSTORE_FILE

    @property
    def ca_file(self) -> Path:
        """The certificate that clients of `secure_servers` must trust."""
        return self._folder / CERTIFICATE_FILE

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="streamcp-kafka-"))
        try:
            self._configure()
            self._format_storage()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(gracefully=False)
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self) -> None:
        """Start again after `stop`, on the same ports and data, and wait until Kafka answers."""
        self._configure()
        published = [port for name, port in self._ports.items() if name != "CONTROLLER"]
        self._runtime.start(["kafka.Kafka", PROPERTIES_FILE], self._folder, published)
        self._wait_until(
            lambda: _answers(self._ports.get("PLAINTEXT") or self._ports["CONTROLLER"])
        )

    def stop(self, *, gracefully: bool = True) -> None:
        """Shut Kafka down, or kill it as a crash would. Its data stays."""
        self._runtime.stop(gracefully=gracefully)

    def restart(self, *, gracefully: bool = True) -> None:
        self.stop(gracefully=gracefully)
        self.start()

    def move(self, port: int) -> None:
        """Listen for clients on another port from the next start."""
        self._ports["PLAINTEXT"] = port

    def check(self) -> None:
        """Raise `LaunchError` with Kafka's last words if it has ended by itself."""
        if (status := self._runtime.exit_status()) is not None:
            raise LaunchError(f"Kafka ended with status {status}: {self._last_words()}")

    def _configure(self) -> None:
        for port in self._ports.values():
            if fault := _why_unusable(port):
                raise LaunchError(f"cannot listen on port {port} ({fault}); choose another port")
        write_properties(self._folder, self._runtime.listen_host, self._ports, self.properties)

    def _format_storage(self) -> None:
        program = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", PROPERTIES_FILE]
        if self._scram_users:
            write_certificate(self._folder)
        for name, password in self._scram_users.items():
            for mechanism in SCRAM_MECHANISMS:
                program += ["--add-scram", f"{mechanism}=[name={name},password={password}]"]
        self._runtime.start(program, self._folder, [])
        self._wait_until(lambda: self._runtime.exit_status() == 0)
        self._runtime.stop(gracefully=False)

    def _wait_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while True:
            ended = self._runtime.exit_status() is not None
            if done():
                return
            if ended:
                self.check()
            if time.monotonic() > deadline:
                raise LaunchError(
                    f"Kafka did not start in {_START_SECONDS} s: {self._last_words()}"
                )
            time.sleep(0.05)

    def _last_words(self) -> str:
        lines = self._runtime.output().splitlines()
        outside_stack_traces = [line for line in lines if line and not line[0].isspace()]
        return " ".join(outside_stack_traces[-2:]) or "it printed nothing"


def _choose_runtime() -> Runtime:
    if not (docker_lacks := DockerRuntime.lacks()):
        return DockerRuntime()
    if not (java_lacks := JavaRuntime.lacks()):
        return JavaRuntime()
    raise NoRuntimeError(
        f"Kafka needs Docker, or Java {OLDEST_JAVA} with Maven; "
        f"found {docker_lacks} and {java_lacks}"
    )


def _why_unusable(port: int) -> str | None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        return os.strerror(error.errno or 0).lower()
    return None


def free_port(besides: int | None = None) -> int:
    """A port on loopback that nothing listens on, and that no earlier call has returned."""
    # Below the range of outgoing connections, one of which could take the port during a restart.
    for _ in range(100):
        port = 20_000 + secrets.randbelow(12_000)
        if port != besides and port not in _given_ports and not _why_unusable(port):
            _given_ports.add(port)
            return port
    raise LaunchError("found no free port on loopback")


def _answers(port: int) -> bool:
    """An open port is not enough: Kafka, and Docker's proxy, accept before they can serve."""
    try:
        with socket.create_connection((LOOPBACK, port), timeout=1) as connection:
            connection.sendall(_API_VERSIONS_REQUEST)
            return bool(connection.recv(65536))
    except OSError:
        return False
