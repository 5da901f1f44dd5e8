"""The patches rest on kafka-python's private code. If this fails, read what has changed in it."""

import hashlib
import inspect
from importlib.metadata import requires, version
from pkgutil import resolve_name

import pytest

DIGESTS = {
    "cluster:ClusterMetadata": "dcc07019eb448f54",
    "consumer.fetcher:Fetcher": "902de6212b7e12b1",
    "consumer.group:KafkaConsumer": "ae3ba9f47d58fd31",
    "coordinator.base:BaseCoordinator": "c352b801f5e7980c",
    "coordinator.consumer:ConsumerCoordinator": "2f2e7442551b2fa9",
    "net.compat:KafkaNetClient": "0d4ff338c27c7824",
    "net.connection:KafkaConnection": "99ab0210d3dafcc9",
    "net.manager:KafkaConnectionManager": "9166ab87aeaa2be7",
    "net.selector:NetworkSelector": "dd47a7876e482cf3",
    "net.transport": "5ba9defd418f95da",
    "producer.kafka:KafkaProducer": "bdf3720363f1c09b",
    "producer.sender:Sender": "b08a1aba3bb7d366",
    "producer.transaction_manager": "8400a614cfd5f2ad",
    "protocol.parser:KafkaProtocol": "3b83186a4c978ab2",
    "record.default_records:DefaultRecordBatch": "a93fc914b6cf2366",
}


@pytest.mark.parametrize("name", DIGESTS)
def test_the_patched_code_is_what_the_patches_were_written_for(name):
    source = inspect.getsource(resolve_name(f"kafka.{name}"))
    assert hashlib.sha256(source.encode()).hexdigest()[:16] == DIGESTS[name]


def test_users_get_the_version_that_is_tested():
    [needed] = [line for line in requires("streamcp") if line.startswith("kafka-python")]
    assert needed.endswith(f"=={version('kafka-python')}")
