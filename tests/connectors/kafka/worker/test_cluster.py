"""The worker on three replicated brokers, at its default settings unless a test says otherwise."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from urllib.error import HTTPError

import pytest

from benchmarks.faults.cluster import ClusterDrill, NetworkDrill
from benchmarks.faults.process import get, wait_until
from benchmarks.faults.relay import STEPS
from streamcp_connectors.kafka.broker import free_port
from streamcp_connectors.kafka.durability import warn_if_fragile
from streamcp_connectors.kafka.topics import create_topic, prepare_topics
from streamcp_connectors.kafka.worker.membership import Membership
from tests.connectors.kafka.offline_worker import messages, steps, undisturbed
from tests.connectors.kafka.pipeline import Pipeline

BATCH = steps(1000)
SENT = messages(BATCH, 10)


def move_the_only_broker(broker):
    with broker:
        old, port = broker.bootstrap_servers, free_port()
        pipeline = Pipeline(f"{old},127.0.0.1:{port}")
        pipeline.send("a", SENT[:50])
        with pipeline.process() as worker:
            worker.until_counted("samples_total", 500)
            broker.stop()
            broker.move(port)
            broker.start()
            pipeline.send("a", SENT[50:])
            worker.until_counted("samples_total", 1000, seconds=300)
        return pipeline.events()


def throttle(testbed):
    with ClusterDrill(testbed, seed=3) as drill:
        drill.throttle()
        return drill.verdict()


def stall(testbed):
    """What the worker says of itself while a commit hangs, before that times out."""
    pipeline = Pipeline(testbed.bootstrap_servers)
    with pipeline.process("--client-option", f"client_id={pipeline.name}") as worker:
        worker.until_ready()
        testbed.network.cut_off.add((pipeline.name, "Produce"))
        pipeline.send("a", SENT[:50])
        worker.until_counted("stalled_seconds", 8)
        pipeline.send("a", SENT[50:])
        worker.until_counted("stalled_seconds", 21)
        try:
            answer = get(worker.port, "/readyz")
        except HTTPError as error:
            answer = error.read().decode()
        metrics = worker.metrics()
        testbed.network.cut_off.remove((pipeline.name, "Produce"))
        worker.until_counted("samples_total", 1000)
        worker.until_counted("ready", 1)
    return answer, metrics, pipeline.events()


def cut_one_of_two_off(testbed):
    pipeline, short = Pipeline(testbed.bootstrap_servers), ("--session-timeout", 6)
    create_topic(pipeline.connection, pipeline.input, 2)
    testbed.network.cut_off.add((pipeline.name, "AddPartitionsToTxn"))
    with (
        pipeline.process(*short, "--client-option", f"client_id={pipeline.name}") as sick,
        pipeline.process(*short) as sound,
    ):
        sick.until_ready()
        sound.until_ready()
        pipeline.send_to((n, b"%d" % n, value) for value in SENT for n in range(2))
        sound.until_counted("samples_total", 2000)
        leavings = sick.logged("nothing commits; leaving the group for a while")
        give_ups = [worker.metrics()["give_ups_total"] for worker in (sick, sound)]
        return [entry["seconds"] for entry in leavings], give_ups, pipeline


@pytest.fixture(scope="module")
def slow(testbed, new_broker):
    """The cases that mostly wait run side by side, and beside the first tests."""
    with ThreadPoolExecutor(4) as pool:
        cases = {case: pool.submit(case, testbed) for case in (throttle, stall, cut_one_of_two_off)}
        yield cases | {move_the_only_broker: pool.submit(move_the_only_broker, new_broker())}


def test_late_and_reset_requests_lose_and_repeat_nothing(testbed, slow):
    with NetworkDrill(testbed, seed=1) as drill:
        for step in STEPS:
            drill.harm(step, "late", arrives_before="Produce")
        drill.harm("TxnOffsetCommit", "late", arrives_before="EndTxn")
        drill.harm("EndTxn", "reset after")
        assert drill.worker.metrics()["restore_seconds_count"] == 3
        verdict = drill.verdict()
    assert verdict.expected > 10
    assert verdict.is_exact, verdict


def test_if_a_commit_is_sent_twice_the_same_check_fails(testbed):
    with NetworkDrill(testbed, seed=2, without="single-sending") as drill:
        for _ in range(3):
            with suppress(RuntimeError):  # half a transaction may spoil the state too
                drill.harm("EndTxn", "late", arrives_before="Produce")
        verdict = drill.verdict_so_far()
    assert verdict.extra or verdict.letters_repeated, verdict


def test_readiness_fails_and_lag_grows_while_nothing_commits(slow):
    answer, metrics, events = slow[stall].result()
    assert (answer, metrics["ready"], metrics["recoveries_total"]) == ("nothing commits\n", 0, 0)
    assert metrics["lag_records"] >= 50
    assert events == undisturbed("a", BATCH)


def test_a_worker_that_cannot_commit_leaves_its_partitions_to_another(slow):
    rests, give_ups, pipeline = slow[cut_one_of_two_off].result()
    # If it returns before the other has committed everything, it must leave again, for longer.
    assert rests in ([6], [6, 12], [6, 12, 24])
    assert give_ups == [len(rests), 0]
    for key in "01":
        assert pipeline.events(key) == undisturbed(key, BATCH)


def test_a_backlog_commits_under_a_quota(slow):
    verdict = slow[throttle].result()
    assert verdict.is_exact, verdict


def test_a_warning_names_each_topic_that_one_failure_can_harm(testbed, caplog):
    pipeline = Pipeline(testbed.bootstrap_servers)
    fragile = {
        "out": {"replication_factor": 1},
        "in": {"configs": {"min.insync.replicas": "1"}},
        "dead-letters": {"configs": {"unclean.leader.election.enable": "true"}},
    }
    with pipeline.admin() as admin:
        admin.create_topics({f"{pipeline.name}-{name}": how for name, how in fragile.items()})
        prepare_topics(admin, pipeline.settings())
        warn_if_fragile(admin, pipeline.settings())
        admin.delete_topics([pipeline.output])
    [topics] = [record.topics for record in caplog.records if hasattr(record, "topics")]
    assert {name.removeprefix(f"{pipeline.name}-"): fault for name, fault in topics.items()} == {
        "out": "replication factor 1",
        "in": "min.insync.replicas=1",
        "dead-letters": "unclean.leader.election.enable=true",
    }


def test_a_killed_or_frozen_broker_costs_no_event_and_no_restore(testbed):
    with ClusterDrill(testbed, seed=4) as drill:
        drill.kill_broker("transaction's coordinator", elsewhere=True)
        drill.freeze_broker("group's coordinator")
        assert drill.worker.metrics()["restore_seconds_count"] == 3
        assert "one broker's failure" not in drill.worker.stderr
        verdict = drill.verdict()
    assert verdict.expected > 20
    assert verdict.is_exact, verdict


def test_a_join_turns_from_a_frozen_coordinator_to_the_next(testbed, caplog):
    pipeline = Pipeline(testbed.bootstrap_servers)
    create_topic(pipeline.connection, pipeline.input)
    with closing(Membership(pipeline.connection, pipeline.settings())) as membership:
        frozen = testbed.brokers[testbed.coordinator_of(pipeline.name)]
        frozen.freeze()
        wait_until(membership.attend, "the join")
    assert "with a new client" not in caplog.text
    frozen.thaw()


def test_the_worker_follows_its_only_broker_to_another_bootstrap_address(slow):
    assert slow[move_the_only_broker].result() == undisturbed("a", BATCH)
