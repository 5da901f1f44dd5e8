"""Today's worker takes over from a released one, with the same command line, on a real broker."""

import base64
import gzip
import json

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from streamcp.settings import DetectorSettings
from streamcp_connectors.kafka.clients import open_client
from streamcp_connectors.kafka.plain import write_topic
from streamcp_connectors.kafka.state import chunks
from streamcp_connectors.kafka.topics import prepare_topics
from tests.connectors.kafka.state.make_release_sample import (
    CHANGES,
    COMMAND_LINES,
    END,
    ROWS,
    UPGRADE,
    records,
)
from tests.connectors.kafka.state.make_sample import SAMPLES

RELEASES = ("0.1",)
SECONDS_OFF = {"default": 0.1, "machine": 0.1, "activity": 1.28}  # the last is a window's length


def put_back(pipeline, left):
    """Lay the released worker's topics out again. Only the names of their owner are new."""
    state = {key.encode(): base64.b64decode(value) for key, value in left["state"].items()}
    with pipeline.admin() as admin:
        input_id = prepare_topics(admin, pipeline.settings()).input_id
    pipeline.send_to(records(0, UPGRADE))
    with open_client(KafkaConsumer, pipeline.connection, group_id=pipeline.name) as consumer:
        consumer.commit({TopicPartition(pipeline.input, 0): OffsetAndMetadata(*left["offset"])})
    owner = {"group": pipeline.name, "topic": pipeline.input, "topic_id": input_id}
    identity = chunks.pack(chunks.identity_in(state) | owner)
    state |= chunks.split(chunks.IDENTITY, b"", identity, 10**6)
    with write_topic(pipeline.connection, pipeline.state) as topic:
        for key, value in state.items():
            topic.send(key, value)
    with write_topic(pipeline.connection, pipeline.output) as topic:
        for event in left["events"]:
            topic.send(json.loads(event)["stream"].encode(), event.encode())


@pytest.mark.parametrize("name", COMMAND_LINES)
@pytest.mark.parametrize("release", RELEASES)
def test_each_change_around_an_upgrade_is_published_once(pipeline, release, name):
    left = json.loads(gzip.decompress((SAMPLES / f"release-{release}-{name}.json.gz").read_bytes()))
    assert {key.split("/")[0] for key in left["state"]} == {"identity", "journal", "snapshot"}
    assert len(CHANGES) < len(left["events"]) < 2 * len(CHANGES) - 1, "a change is pending"
    put_back(pipeline, left)
    pipeline.send_to(records(UPGRADE, UPGRADE + ROWS))
    with pipeline.process(*COMMAND_LINES[name], "--idle-exit", 0) as worker:
        assert worker.wait() == 0, worker.stderr
    pipeline.send_to(records(UPGRADE + ROWS, END))  # for a worker that finds state of both
    pipeline.catch_up(detector=DetectorSettings(preset=None if name == "default" else name))
    events = pipeline.events()
    for stream, rows in CHANGES.items():
        times = [event.time for event in events if event.stream == stream]
        assert times == pytest.approx([row / 50 for row in rows], abs=SECONDS_OFF[name]), stream
    assert len({event.id for event in events}) == len(events)
    assert not pipeline.records("dead-letters")
