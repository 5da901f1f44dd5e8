import pytest

from tests.connectors.kafka.pipeline import Pipeline


@pytest.fixture
def pipeline(bootstrap_servers):
    return Pipeline(bootstrap_servers)


@pytest.fixture(params=["kafka-python", "confluent"])
def reader(request):
    if request.param == "confluent":
        pytest.importorskip("confluent_kafka")
    return request.param
