import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from uuid import uuid4

import pytest

from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic


@pytest.fixture
def topic(bootstrap_servers):
    name = f"example-{uuid4().hex}"
    create_topic(Connection(bootstrap_servers=bootstrap_servers), name, partitions=1)
    return name


@pytest.fixture
def running(bootstrap_servers, topic, pytestconfig):
    """Runs an example on the topic inside a `with` block, and expects a clean stop."""

    @contextmanager
    def run(example, *flags):
        script = pytestconfig.rootpath / "examples" / example
        with subprocess.Popen(
            [
                sys.executable,
                script,
                "--bootstrap-servers",
                bootstrap_servers,
                "--topic",
                topic,
                *flags,
            ],
            env=os.environ | {"no_proxy": "127.0.0.1"},
        ) as process:
            try:
                yield
                process.send_signal(signal.SIGTERM)
                assert process.wait(60) == 0
            finally:
                process.kill()

    return run
