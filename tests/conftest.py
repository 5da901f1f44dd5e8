"""Fixtures that all tests share. CONTRIBUTING.md describes the STREAMCP_TEST_* variables."""

import os
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.faults.testbed import Testbed
from streamcp_connectors.kafka.broker import Broker, NoRuntimeError

EXISTING_BROKER = os.environ.get("STREAMCP_TEST_KAFKA")
skip_or_fail = pytest.fail if os.environ.get("STREAMCP_TEST_REQUIRE_TOOLS") else pytest.skip
RECORDINGS = os.environ.get("STREAMCP_TEST_DATA")

# Under nohup or in the background these are ignored, which the commands under test would inherit.
for number in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)
# botocore must not go looking for this machine's own credentials.
for variable in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[variable]
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
for variable in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
    os.environ[variable] = os.devnull

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


# Tests that need the same kind of Kafka run in one process, to share it. The first match counts.
KAFKA_FIXTURES = ("testbed", "bootstrap_servers", "new_broker")


def kafka_of(item):
    needed = getattr(item, "fixturenames", ())
    return next((fixture for fixture in KAFKA_FIXTURES if fixture in needed), None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in filter(kafka_of, items):
        item.add_marker(pytest.mark.kafka)
    if hasattr(config, "workerinput"):  # One of the processes of a parallel run.
        # The Kafka tests start first: they mostly wait, and the others fill in.
        items.sort(key=lambda item: kafka_of(item) is None)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(kafka_of(item) or item.path.stem))


def pytest_collection_finish():
    """Neither our variables nor a developer's own settings may reach the commands under test.

    Any earlier, the processes of a parallel run would not get ours.
    """
    for variable in [name for name in os.environ if name.startswith("STREAMCP_")]:
        del os.environ[variable]


@pytest.fixture(scope="session")
def new_broker():
    """`with new_broker(properties=..., scram_users=...) as broker` gives a test its own Kafka."""

    def make(*args, **kwargs):
        try:
            return Broker(*args, **kwargs)
        except NoRuntimeError as error:
            skip_or_fail(str(error))

    return make


@pytest.fixture(scope="session")
def bootstrap_servers(new_broker):
    """The address of a Kafka that tests share. Use topics and groups with new names."""
    with ExitStack() as stack:
        yield EXISTING_BROKER or stack.enter_context(new_broker()).bootstrap_servers


@pytest.fixture(scope="module")
def testbed():
    """Three replicated brokers behind relays."""
    try:
        kafka = Testbed()
    except NoRuntimeError as error:
        skip_or_fail(str(error))
    with kafka:
        yield kafka


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which docs/accuracy.md lists."""
    if not RECORDINGS:
        pytest.skip("set STREAMCP_TEST_DATA to the folder of real recordings")
    folder = Path(RECORDINGS).resolve()
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}; set STREAMCP_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    """`program(name)` gives the path of a tool that not every developer has."""
    return lambda name: shutil.which(name) or skip_or_fail(f"{name} is not installed")
