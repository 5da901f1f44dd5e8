"""A short `python -m benchmarks.faults`, on a broker of its own."""

import pytest
from kafka import errors

from benchmarks.faults.drill import WorkerDrill
from benchmarks.faults.testbed import EAGER_BROKER
from streamcp_connectors.kafka.clients import open_client
from streamcp_connectors.kafka.patches import Producer
from streamcp_connectors.kafka.topics import create_topic
from tests.connectors.kafka.pipeline import Pipeline


@pytest.fixture(scope="module")
def broker(new_broker):
    with new_broker(properties=EAGER_BROKER) as broker:
        yield broker


def test_no_fault_loses_or_repeats_an_event(broker):
    with WorkerDrill(broker, seed=1) as drill:
        drill.kill("before-commit")
        drill.freeze("before-records")
        drill.scale()
        broker.restart(gracefully=False)
        drill.go_on_with(drill.worker)
        drill.restore_after_compaction()
        verdict = drill.verdict()
    assert verdict.expected > 50
    assert verdict.is_exact, verdict


def test_without_fencing_the_same_check_fails(broker):
    with WorkerDrill(broker, seed=2, without="fencing") as drill:
        try:
            drill.freeze("before-records")
        except RuntimeError as error:  # the stale commit may spoil the state too
            if "it is damaged" not in str(error):
                raise
        assert drill.verdict_so_far().extra > 0


def test_a_commit_gives_up_when_the_broker_is_down(broker):
    pipeline = Pipeline(broker.bootstrap_servers)
    create_topic(pipeline.connection, pipeline.output)
    producer = open_client(Producer, pipeline.connection, transactional_id=pipeline.name)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(pipeline.output, b"event").get(30)
    broker.stop(gracefully=False)
    with pytest.raises(errors.KafkaTimeoutError):
        producer.commit_within(0.5)
    producer.abandon()
    producer._sender.join(30)
    assert not producer._sender.is_alive()
