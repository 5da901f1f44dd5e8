"""A worker's start on a real broker: the way in, its topics, and where a new group begins."""

import socket
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from streamcp import StateError
from streamcp_connectors.kafka import topics
from streamcp_connectors.kafka.clients import BrokerError
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import create_topic, topic_config
from tests.connectors.kafka.offline_worker import messages, steps, undisturbed
from tests.connectors.kafka.pipeline import Pipeline, counted, until_counted

BATCH = steps(1000)
SENT = messages(BATCH, 10)


def test_one_bootstrap_address_that_answers_is_enough(pipeline):
    pipeline.send("a", SENT)
    with ExitStack() as stack:
        silent = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in silent]
        pipeline.catch_up(connection=Connection(bootstrap_servers=[*addresses, pipeline.servers]))
    assert pipeline.events() == undisturbed("a", BATCH)


def test_latest_holds_for_the_groups_first_moment_only(pipeline):
    create_topic(pipeline.connection, pipeline.input, 2)
    pipeline.send_to((number, b"old", value) for number in (0, 1) for value in SENT[:5])
    with (
        pipeline.running(start_from="latest") as (first, _),
        pipeline.running(start_from="latest") as (second, _),
    ):
        until_counted(first, "partitions", 1)
        until_counted(second, "partitions", 1)
    assert counted(first, "records_total") == counted(second, "records_total") == 0
    with pipeline.admin() as admin:
        admin.delete_groups([pipeline.name])  # as when Kafka expires its offsets
        admin.create_partitions({pipeline.input: 3})
    pipeline.send_to((number, b"%d" % number, value) for number in range(3) for value in SENT)
    assert counted(pipeline.catch_up(start_from="latest"), "records_total") == 300
    assert pipeline.events("2") == undisturbed("2", BATCH)


def test_a_new_group_can_start_from_a_time(pipeline):
    create_topic(pipeline.connection, pipeline.input, 2)
    moment = datetime.now(UTC).replace(microsecond=0)
    now = int(moment.timestamp() * 1000)
    pipeline.send_to((number, b"old", value, now - 1) for number in (0, 1) for value in SENT[:5])
    pipeline.send_to((0, b"a", value, now) for value in SENT)
    assert counted(pipeline.catch_up(start_from=moment.isoformat()), "records_total") == 100
    assert pipeline.events() == undisturbed("a", BATCH)


def test_another_groups_state_is_never_discarded(pipeline):
    pipeline.send("a", SENT[:50])
    pipeline.catch_up()
    intruder = Pipeline(pipeline.servers)
    for discard in (False, True):
        with pytest.raises(StateError, match=f"{pipeline.name}.*--state-topic of its own") as error:
            intruder.catch_up(state_topic=pipeline.state, discard_unusable_state=discard)
        assert "--discard" not in str(error.value)
    pipeline.send("a", SENT[50:])
    pipeline.catch_up()
    assert pipeline.events() == undisturbed("a", BATCH)


def test_another_programs_compacted_topic_is_never_discarded(pipeline):
    with pipeline.admin() as admin:
        admin.create_topics({pipeline.input: {"configs": {"cleanup.policy": "compact"}}})
    pipeline.send("customer-1", [b"an address"])
    with pytest.raises(StateError, match="never discarded"):
        Pipeline(pipeline.servers).catch_up(state_topic=pipeline.input, discard_unusable_state=True)


def test_a_refused_topic_setting_is_left_out_if_the_guarantee_allows(pipeline, monkeypatch, caplog):
    monkeypatch.setitem(topics._STATE_CONFIG, "segment.bytes", "1")
    pipeline.catch_up()
    with pipeline.admin() as admin:
        config = topic_config(admin, pipeline.state)
    assert (config["cleanup.policy"], config["segment.ms"]) == ("compact", "600000")
    [warning] = [record for record in caplog.records if "Kafka refused" in record.message]
    assert (pipeline.state in warning.message, warning.settings) == (True, {"segment.bytes": "1"})
    assert "one broker's failure can lose" in caplog.text
    monkeypatch.setitem(topics._STATE_CONFIG, "cleanup.policy", "refused")
    with pytest.raises(BrokerError, match="refused to create it"):
        Pipeline(pipeline.servers).catch_up()


def test_a_refused_timestamp_ends_the_worker_with_the_cause(pipeline):
    strict = {"message.timestamp.before.max.ms": "0"}
    with pipeline.admin() as admin:
        admin.create_topics({pipeline.output: {"configs": strict}})
    pipeline.send("a", SENT)
    with pytest.raises(BrokerError, match="this machine's clock"):
        pipeline.catch_up()


def test_a_refused_transaction_timeout_ends_the_worker_with_the_cause(pipeline):
    beyond_the_brokers_limit = pipeline.settings().model_copy(update={"session_timeout": 1000})
    pipeline.settings = lambda **_: beyond_the_brokers_limit
    with pytest.raises(BrokerError, match=r"transaction\.max\.timeout\.ms"):
        pipeline.catch_up()
