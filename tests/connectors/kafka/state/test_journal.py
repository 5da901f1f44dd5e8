import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp import StateError
from streamcp_connectors.formats.binary import encode_binary
from streamcp_connectors.formats.contract import encode_json
from streamcp_connectors.kafka.state import chunks
from streamcp_connectors.kafka.state.chunks import SNAPSHOT, Packing
from tests.connectors.kafka.offline_worker import OfflineWorker, messages, steps, undisturbed


def interleaved(feeds):
    return [(key, value) for row in zip(*feeds.values(), strict=True)
            for key, value in zip(feeds, row, strict=True)]  # fmt: skip


def eventful_input():
    """Two formats, a tombstone, a lone misfit and a lasting change of channels."""
    named = steps(1500, seed=3)._replace(channels=("x", "y", "z"))
    return interleaved(
        {
            b"json": messages(steps(1500), 10),
            b"\xff/1/binary": messages(steps(1500, seed=1), 10, encode_binary),
            b"reborn": [*messages(named, 10)[:70], None, *messages(named, 10)[:79]],
            b"changed": [
                *messages(named, 10)[:40],
                b'{"values": [1]}',
                *messages(named, 10)[40:70],
                *messages(steps(790, width=5), 10),
            ],
        }
    )


ACTIONS = st.sampled_from(["commit", "commit", "poll on", "restart", "crash", "snapshot"])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 90), ACTIONS), min_size=8, max_size=30))
def test_polls_commits_and_crashes_in_any_order_give_the_same_output(plan):
    pairs, calm, worker = eventful_input(), OfflineWorker(), OfflineWorker(record_bytes=5000)
    calm.poll(pairs)
    calm.commit()
    for size, action in [*plan, (len(pairs), "restart")]:
        if polled := pairs[worker.partition.offset :][:size]:
            worker.poll(polled)
        if action == "snapshot":
            worker.snapshot_all()
        if action in ("commit", "restart"):
            worker.commit()
        if action in ("restart", "crash"):
            worker.restart()

    def by_stream(event):
        return event.stream

    assert len({event.stream for event in calm.events}) == 4
    assert sorted(worker.events, key=by_stream) == sorted(calm.events, key=by_stream)
    assert worker.letters == calm.letters


def test_a_wide_stream_is_cut_into_records_below_the_limit():
    batch, worker = steps(900, width=561), OfflineWorker(record_bytes=100_000)
    for message in messages(batch, 180):
        worker.feed(b"wide", [message])
        assert max(len(key) + len(value) for key, value in worker.topic.items()) < 100_000 - 100
        if worker.partition.offset == 2:
            worker.snapshot_all()
            assert b"snapshot/1/wide" in worker.topic
        worker.restart()
    assert worker.events == undisturbed("wide", batch)


def terse(batch):
    return json.dumps({"values": batch.values[0].astype(int).tolist()}, separators=",:").encode()


def rounded(batch):
    return encode_json(batch._replace(values=batch.values.round(2)))


@pytest.mark.parametrize(
    ("rows", "encode"), [(1, encode_json), (1, rounded), (1, terse), (20, encode_binary)]
)
def test_state_costs_under_twice_the_input_and_does_not_grow(rows, encode):
    feeds = {b"phone-%d" % i: messages(steps(12_000, 12, i), rows, encode) for i in range(2)}
    pairs, worker, held = interleaved(feeds), OfflineWorker(), []
    for start in range(0, len(pairs), 80 // rows):
        worker.poll(pairs[start : start + 80 // rows])
        worker.commit()
        held.append(sum(map(len, worker.topic.values())))
    snapshots = sum(len(stream.detector.to_bytes()) for stream in worker.streams.values())
    assert worker.written < 2 * worker.read
    assert b"journal/0/1" not in worker.topic
    assert max(held) < 6 * snapshots


def test_float32_noise_costs_little_more_than_the_input_and_its_journal_stays_short():
    feeds = {b"%d" % i: messages(steps(16_384, 12, i, 10**6), 256, encode_binary) for i in range(4)}
    pairs, worker = interleaved(feeds), OfflineWorker()
    for start in range(0, len(pairs), 4):
        worker.poll(pairs[start : start + 4])
        worker.commit()
    assert worker.written < 1.16 * worker.read
    assert 256 * len(worker.partition.journal.page_pieces) < 4000
    saved = {key: stream.detector.to_bytes() for key, stream in worker.streams.items()}
    worker.restart()
    assert {key: stream.detector.to_bytes() for key, stream in worker.streams.items()} == saved


@given(st.binary(), st.sampled_from(Packing))
def test_each_packing_gives_back_a_body_of_any_length(data, packing):
    records = dict(chunks.split(SNAPSHOT, b"a", chunks.pack({}, [data]), 1000, packing))

    def opened(stored):
        return chunks.unpack(chunks.join(stored)[SNAPSHOT][b"a"]).data

    assert opened(dict(records)) == data
    for other in set(range(4)) - {packing}:
        with pytest.raises(StateError, match="damaged"):
            opened({key: v[:1] + bytes([other]) + v[2:] for key, v in records.items()})


def test_a_snapshot_takes_far_less_than_the_saved_detector():
    worker = OfflineWorker()
    worker.feed(b"a", messages(steps(1000, width=12, every=2000), 250, encode_binary))
    worker.snapshot_all()
    worker.restart()
    stream, stored = worker.streams[b"a"], len(worker.topic[b"snapshot/0/a"])
    assert stored < 0.7 * len(stream.detector.to_bytes())
    assert stream.snapshot_bytes == pytest.approx(stored, rel=0.01)


def test_ended_streams_leave_nothing_behind():
    worker = OfflineWorker()
    for number in range(20):
        worker.feed(b"phone-%d" % number, messages(steps(100), 50))
        if number % 2:
            worker.snapshot_all()
    worker.partition.expire(np.inf)
    worker.commit()
    assert sorted(worker.topic) == [b"identity/0/", b"journal/0/31"]
