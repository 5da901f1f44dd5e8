"""Kafka in Apache's own image, through testcontainers, whose reaper removes what we leave."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamcp_connectors.kafka.broker.runtime import (
    JVM_OPTIONS,
    KAFKA_VERSION,
    LOOPBACK,
    STOP_SECONDS,
    LaunchError,
)

_MOUNT = "/broker"


class DockerRuntime:
    """Runs each program in a container of its own, on the same mounted folder."""

    listen_host = "0.0.0.0"  # Inside the container; its ports are published on loopback only.

    def __init__(self) -> None:
        self._container: Any = None

    @staticmethod
    def lacks() -> str | None:
        """Name what this machine lacks, if anything."""
        engine = os.environ.get("DOCKER_HOST", "")
        if engine.startswith(("tcp:", "ssh:", "http")):  # It has another loopback and other files.
            return "no Docker engine on a local socket"
        if not engine and sys.platform != "win32" and not Path("/var/run/docker.sock").exists():
            return "no Docker engine"
        if not find_spec("testcontainers"):
            return "no testcontainers (the `docker` extra)"
        import docker

        try:
            client = docker.from_env(timeout=5)
            client.ping()
            client.close()
        except (docker.errors.DockerException, OSError):
            return "no Docker engine"
        return None

    def start(self, program: list[str], folder: Path, ports: list[int]) -> None:
        from docker.errors import DockerException
        from testcontainers.core.container import DockerContainer

        self._container = DockerContainer(
            f"apache/kafka:{KAFKA_VERSION}",
            command=[*JVM_OPTIONS, "-cp", "/opt/kafka/libs/*", *program],
            volumes=[(str(folder), _MOUNT, "rw")],
            entrypoint="java",
            working_dir=_MOUNT,
            user=str(folder.stat().st_uid),  # So that we may remove what Kafka writes.
        )
        # with_bind_ports cannot name an address, and would publish on every interface.
        self._container.ports.update({f"{port}/tcp": (LOOPBACK, port) for port in ports})
        try:
            self._container.start()
        except DockerException as error:
            raise LaunchError(f"Docker could not start Apache Kafka: {error}") from None

    def exit_status(self) -> int | None:
        container = self._container.get_wrapped_container()
        container.reload()
        state = container.attrs["State"]
        return None if state["Running"] else int(state["ExitCode"])

    def output(self) -> str:
        return b"".join(self._container.get_logs()).decode(errors="replace")

    def stop(self, *, gracefully: bool) -> None:
        if not self._container:
            return
        if gracefully:
            self._container.get_wrapped_container().stop(timeout=STOP_SECONDS)
        self._container.stop()
        self._container = None
