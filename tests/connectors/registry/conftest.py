"""A real schema registry, Apicurio's, on loopback. Maven fetches it once."""

import os
import socket
import subprocess
import tarfile
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from streamcp_connectors.kafka.broker.guard import GuardedProcess

VERSION = "2.3.1.Final"
COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"


def fetched(maven):
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamcp"
    cache = home / f"apicurio-{VERSION}"
    if not cache.is_dir():
        home.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=home) as folder:
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            command = [maven(), "--batch-mode", "--quiet", COPY, artifact, "-DoutputDirectory=."]
            subprocess.run(command, cwd=folder, check=True)
            with tarfile.open(next(Path(folder).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(folder, "app"))
            Path(folder, "app").rename(cache)
    return next(cache.glob("*runner.jar"))


@pytest.fixture(scope="session")
def registry_url(program, tmp_path_factory):
    java, jar = program("java"), fetched(lambda: program("mvn"))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    # Their defaults name other hosts.
    own = dict.fromkeys(["KEYCLOAK_URL", "TENANT_MANAGER_URL", "TENANT_MANAGER_AUTH_URL"], address)
    options = ["-XX:TieredStopAtLevel=1", "-Xmx300m", "-Dquarkus.http.host=127.0.0.1"]
    command = [java, *options, f"-Dquarkus.http.port={port}", "-jar", str(jar)]
    process = GuardedProcess(command, tmp_path_factory.mktemp("registry"), os.environ | own)
    url = f"{address}/apis/ccompat/v6"
    try:
        for _ in range(600):
            try:
                urllib.request.urlopen(f"{url}/subjects", timeout=30).close()
                break
            except OSError:
                assert process.exit_status() is None, process.output()
                time.sleep(0.2)
        yield url
    finally:
        process.stop()
