"""What the two ways of running Kafka, Java and Docker, have in common."""

from pathlib import Path
from typing import Protocol

from streamcp.errors import StreamcpError

KAFKA_VERSION = "4.1.1"
LOOPBACK = "127.0.0.1"
STOP_SECONDS = 30

# A small, short-lived server gains nothing from the optimising compiler or a parallel collector.
JVM_OPTIONS = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")


class LaunchError(StreamcpError):
    """The throwaway broker could not be started."""


class NoRuntimeError(LaunchError):
    """This machine has nothing that can run Kafka."""


class Runtime(Protocol):
    """Runs Kafka's Java programs, one at a time. None of them outlives this process."""

    listen_host: str
    """The address to listen on, so that a port can be reached on loopback and nowhere else."""

    def start(self, program: list[str], folder: Path, ports: list[int]) -> None:
        """Start a main class with its arguments, with `folder` as its working directory."""

    def exit_status(self) -> int | None:
        """The program's exit status, or None while it runs."""

    def output(self) -> str:
        """What the program has printed."""

    def stop(self, *, gracefully: bool) -> None:
        """End the program, if there is one, and wait for that."""
