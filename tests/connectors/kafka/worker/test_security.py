"""SASL_SSL with SCRAM, and the ACLs of docs/operations.md, on a real broker."""

from contextlib import suppress

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialDeletion,
)
from kafka.admin import ACLResourcePatternType as PatternType

from benchmarks.faults.process import WorkerProcess, wait_until
from streamcp_connectors.kafka.clients import BrokerError
from streamcp_connectors.kafka.settings import Connection
from streamcp_connectors.kafka.topics import prepare_topics
from tests.connectors.kafka.offline_worker import messages, steps, undisturbed
from tests.connectors.kafka.pipeline import Pipeline, until_counted

PASSWORD = "correct-horse-battery"
BATCH = steps(700)
LEAST_ACLS = [
    ("TOPIC", "-in", "READ"),
    ("TOPIC", "-out", "WRITE"),
    ("TOPIC", "-dead-letters", "WRITE"),
    ("TOPIC", "-state", "READ"),
    ("TOPIC", "-state", "WRITE"),
    ("GROUP", "", "READ"),
    ("TRANSACTIONAL_ID", "-", "WRITE"),
]


@pytest.fixture(scope="module")
def broker(new_broker):
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:leaver",
    }
    with new_broker(
        properties=properties, scram_users={"worker": PASSWORD, "leaver": PASSWORD}
    ) as broker:
        yield broker


def secure(broker, **changes):
    login = {
        "bootstrap_servers": broker.secure_servers,
        "security_protocol": "SASL_SSL",
        "ssl_ca_file": broker.ca_file,
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_username": "worker",
    }
    return login | changes


def variables(settings):
    return {f"STREAMCP_{name.upper()}": str(value) for name, value in settings.items()}


def permitted(broker, acls, with_topics=True):
    pipeline = Pipeline(broker.bootstrap_servers)
    pipeline.send("a", [b"bad", *messages(BATCH, 10)])
    with pipeline.admin() as admin:
        if with_topics:
            prepare_topics(admin, pipeline.settings())
        for kind, suffix, operation in acls:
            match = PatternType.PREFIXED if suffix == "-" else PatternType.LITERAL
            resource = ResourcePattern(ResourceType[kind], pipeline.name + suffix, match)
            allow = ACLOperation[operation], ACLPermissionType.ALLOW
            assert not admin.create_acls([ACL("User:worker", "*", *allow, resource)])["failed"]
    return pipeline


def test_it_works_with_the_least_acls_and_logs_no_secret(broker, tmp_path):
    pipeline = permitted(broker, LEAST_ACLS)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    environment = variables(secure(broker, sasl_password_file=tmp_path / "password"))
    flags = "--idle-exit", 0, "--log-level", "debug"
    with WorkerProcess(
        broker.secure_servers, pipeline.name, *flags, environment=environment
    ) as worker:
        assert worker.wait() == 0, worker.stderr
        assert PASSWORD not in worker.stderr
    assert pipeline.events() == undisturbed("a", BATCH)


def test_a_wrong_password_fails_at_once_and_clearly(broker):
    environment = variables(secure(broker, sasl_password="wrong-horse"))
    patience = "--client-option", "bootstrap_timeout_ms=600000", "--log-level", "warning"
    with WorkerProcess(broker.secure_servers, "g", *patience, environment=environment) as worker:
        assert worker.wait() == 1
        [line] = worker.stderr.splitlines()
    assert "refused the login" in line
    assert "wrong-horse" not in line


def test_a_password_that_is_revoked_ends_the_worker(broker):
    pipeline = Pipeline(broker.bootstrap_servers)
    connection = Connection(**secure(broker, sasl_username="leaver", sasl_password=PASSWORD))
    with (
        pytest.raises(BrokerError, match="refused the login"),
        pipeline.running(connection=connection) as (worker, run),
    ):
        until_counted(worker, "ready", 1)
        with pipeline.admin() as admin:
            gone = UserScramCredentialDeletion("leaver", ScramMechanism.SCRAM_SHA_512)
            admin.alter_user_scram_credentials([gone])

        network = worker._links.reader._consumer._manager

        def hang_up():
            for link in network.least_used_connections():
                link.close()

        def has_ended():
            with suppress(RuntimeError):  # the worker has closed its clients
                network.run(hang_up)
            return run.done()

        wait_until(has_ended, "the refusal")


def test_an_untrusted_certificate_is_named(broker):
    hasty = {"bootstrap_timeout_ms": 3000}
    settings = secure(broker, sasl_password=PASSWORD, ssl_ca_file=None, client_option=hasty)
    with pytest.raises(BrokerError, match="certificate verify failed"):
        Pipeline(broker.bootstrap_servers).catch_up(connection=Connection(**settings))


@pytest.mark.parametrize("withheld", LEAST_ACLS, ids="".join)
def test_each_missing_acl_ends_the_worker_with_the_cause(broker, withheld):
    pipeline = permitted(broker, [acl for acl in LEAST_ACLS if acl != withheld])
    with pytest.raises(BrokerError, match="ACLs"):
        pipeline.catch_up(connection=Connection(**secure(broker, sasl_password=PASSWORD)))


def test_a_topic_that_may_not_be_created_is_named(broker):
    pipeline = permitted(broker, LEAST_ACLS, with_topics=False)
    with pytest.raises(BrokerError, match=f"{pipeline.output} is missing"):
        pipeline.catch_up(connection=Connection(**secure(broker, sasl_password=PASSWORD)))
