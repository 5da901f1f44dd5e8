import pytest

from tests.connectors.kafka.pipeline import Pipeline


@pytest.fixture
def pipeline(bootstrap_servers):
    return Pipeline(bootstrap_servers)
