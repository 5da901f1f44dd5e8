"""Kafka on this machine's Java, from jars that Maven fetches once."""

import logging
import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from streamcp_connectors.kafka.broker.guard import GuardedProcess
from streamcp_connectors.kafka.broker.runtime import (
    JVM_OPTIONS,
    KAFKA_VERSION,
    LOOPBACK,
    STOP_SECONDS,
    LaunchError,
)

OLDEST_JAVA = 17
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"

logger = logging.getLogger(__name__)


class JavaRuntime:
    """Runs each program as a child process, under the guard."""

    listen_host = LOOPBACK

    def __init__(self, version: str = KAFKA_VERSION) -> None:
        self._jars = _fetch_jars(version)
        self._process: GuardedProcess | None = None

    @staticmethod
    def lacks(version: str = KAFKA_VERSION) -> str | None:
        """Name what this machine lacks, if anything."""
        if not shutil.which("java"):
            return "no Java"
        banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
        java = re.search(r'version "(\d+)', banner)
        if not java or int(java[1]) < OLDEST_JAVA:
            return f"no Java {OLDEST_JAVA} or later"
        if not _jar_cache(version).is_dir() and not shutil.which("mvn"):
            return "no Maven"
        return None

    def start(self, program: list[str], folder: Path, ports: list[int]) -> None:
        java = ["java", *JVM_OPTIONS, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        self._process = GuardedProcess([*java, "-cp", str(self._jars / "*"), *program], folder)

    def exit_status(self) -> int | None:
        assert self._process
        return self._process.exit_status()

    def output(self) -> str:
        assert self._process
        return self._process.output()

    def send_signal(self, name: str) -> None:
        assert self._process
        self._process.send_signal(name)

    def stop(self, *, gracefully: bool) -> None:
        if process := self._process:
            self._process = None
            process.stop(patience=STOP_SECONDS if gracefully else 0)


def _jar_cache(version: str) -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home).absolute() / "streamcp" / f"kafka-{version}"


def _fetch_jars(version: str) -> Path:
    cache = _jar_cache(version)
    if cache.is_dir():
        return cache
    logger.warning("Fetching Apache Kafka %s (45 MB, once) into %s", version, cache)
    try:
        cache.parent.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(dir=cache.parent)
    except OSError as error:
        raise LaunchError(
            f"cannot write to {cache.parent} ({error.strerror}); point XDG_CACHE_HOME elsewhere"
        ) from None
    with scratch as folder:
        shutil.copy(Path(__file__).with_name("pom.xml"), folder)
        options = [f"-Dkafka.version={version}", "-DoutputDirectory=jars"]
        maven = subprocess.run(
            [shutil.which("mvn") or "mvn", "--batch-mode", "--quiet", _COPY_JARS, *options],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if maven.returncode:
            cause = maven.stdout.strip().partition("\n")[0]
            raise LaunchError(f"Maven could not fetch Apache Kafka: {cause}")
        # The cache appears whole or not at all. Another process may have been quicker.
        with suppress(OSError):
            Path(folder, "jars").rename(cache)
    return cache
