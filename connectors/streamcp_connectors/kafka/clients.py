"""kafka-python clients, made from a `Connection`, and their failures in plain words."""

import json
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from streamcp.errors import SettingsError, StreamcpError
from streamcp_connectors.kafka.logins import check_aws_login, token_provider
from streamcp_connectors.kafka.patches import Network, ProducerNetwork
from streamcp_connectors.kafka.settings import Connection


class BrokerError(StreamcpError):
    """Kafka cannot be reached, or refuses what we need."""


_DEFAULTS = {
    "client_id": "streamcp",
    "bootstrap_timeout_ms": 10_000,
    "reconnect_backoff_max_ms": 1000,
    "retry_backoff_ms": 20,  # each transaction waits this long if the last one is still closing
    "metadata_max_age_ms": 5000,  # how soon new partitions and leaders are noticed
    "request_timeout_ms": 10_000,  # by default Kafka replaces a silent broker after 9 s
    "metrics_enabled": False,
    "receive_message_max_bytes": 2**27,  # a larger batch could never be read
}
_FIRST_TRY_MS = 1000  # for each bootstrap address; every further round allows three times as long
_last_to_answer: dict[str, str] = {}
_GUARANTEE = {
    "acks", "allow_auto_create_topics", "api_version", "auto_offset_reset", "check_crcs",
    "enable_auto_commit", "enable_idempotence", "isolation_level", "key_deserializer",
    "key_serializer", "max_in_flight_requests_per_connection", "max_request_size",
    "partition_assignment_strategy", "partitioner", "retries", "transactional_id",
    "value_deserializer", "value_serializer",
}  # fmt: skip
_OWN_FLAGS = {
    "bootstrap_servers": "--bootstrap-servers",
    "group_id": "--group",
    "sasl_mechanism": "--sasl-mechanism",
    "sasl_plain_password": "--sasl-password-file",
    "sasl_plain_username": "--sasl-username",
    "security_protocol": "--security-protocol",
    "session_timeout_ms": "--session-timeout",
    "ssl_cafile": "--ssl-ca-file",
    "ssl_certfile": "--ssl-cert-file",
    "ssl_keyfile": "--ssl-key-file",
    "ssl_password": "STREAMCP_SSL_KEY_PASSWORD",
    "transaction_timeout_ms": "--session-timeout",
}
_KNOWN = {**KafkaProducer.DEFAULT_CONFIG, **KafkaConsumer.DEFAULT_CONFIG}
_TEXT = {"client_id", "client_rack", "compression_type", "group_instance_id"}
_REMEDIES = {
    errors.SaslAuthenticationFailedError: "Kafka refused the login. Check the credentials and "
    "--sasl-mechanism",
    errors.UnsupportedSaslMechanismError: "Kafka does not offer this --sasl-mechanism",
    errors.AuthorizationError: "Kafka's ACLs forbid something that streamcp needs",
    errors.InvalidSessionTimeoutError: "--session-timeout is outside the broker's "
    "group.min.session.timeout.ms and group.max.session.timeout.ms",
    errors.InvalidTransactionTimeoutError: "--session-timeout is above the broker's "
    "transaction.max.timeout.ms",
    errors.InvalidTimestampError: "a topic refuses our records' timestamps. Check this machine's "
    "clock against the topic's message.timestamp.before.max.ms and message.timestamp.after.max.ms",
    errors.RecordListTooLargeError: "a topic's segment.bytes is too small; raise it to 16 MiB",
    errors.OffsetMetadataTooLargeError: "the broker's offset.metadata.max.bytes must be 4096",
    errors.FencedInstanceIdError: "another worker has the same group_instance_id",
    errors.InconsistentGroupProtocolError: "another program uses this --group; choose a new one",
    errors.MessageSizeTooLargeError: "a topic's max.message.bytes is too small; raise it to 1 MiB",
    errors.InvalidRecordError: "a topic refuses our records. Only the state topic may be "
    "compacted, and this machine's clock must be within any limit on timestamps",
    errors.UnsupportedCodecError: "the topic is compressed with a codec that is not installed",
    errors.CorruptRecordError: "Kafka returned a record that cannot be unpacked",
    errors.KafkaConfigurationError: "the --client-option values do not fit together",
}


def passed_options(connection: Connection) -> dict[str, Any]:
    """The user's own client settings, under kafka-python's names and with its types."""
    options = {}
    for typed, value in connection.client_option.items():
        name = typed.strip().replace(".", "_").replace("-", "_")
        if name in _GUARANTEE:
            raise SettingsError(f"--client-option {name} is fixed: delivery depends on it")
        if name in _OWN_FLAGS:
            raise SettingsError(f"--client-option {name}: use {_OWN_FLAGS[name]} instead")
        if name not in _KNOWN:
            close = get_close_matches(name, _KNOWN, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise SettingsError(f"--client-option {name} is no kafka-python setting.{hint}")
        options[name] = _typed(name, value)
    return options


def _typed(name: str, value: Any) -> Any:
    default = _KNOWN[name]
    if name in _TEXT or name.endswith(("_url", "_proxy")) or isinstance(default, str):
        return str(value)
    if not isinstance(default, int | float) and not name.endswith("_bytes"):
        raise SettingsError(f"--client-option {name} cannot be given as text")
    try:
        value = json.loads(value.lower()) if isinstance(value, str) else value
    except ValueError:
        value = None
    switch = isinstance(default, bool)
    if type(value) is not (bool if switch else int) or value < 0:
        wanted = "true or false" if switch else "a whole number"
        raise SettingsError(f"--client-option {name} should be {wanted}")
    return value


def _tls(connection: Connection, check_hostname: bool) -> ssl.SSLContext:
    file, password = connection.ssl_ca_file, connection.ssl_key_password
    try:
        context = ssl.create_default_context(cafile=file)
        if file := connection.ssl_cert_file:
            # With no password at all, OpenSSL would ask for one on the terminal.
            secret = password.get_secret_value() if password else ""
            context.load_cert_chain(file, connection.ssl_key_file, secret)
    except OSError as error:
        raise SettingsError(f"cannot load the certificate {file} or its key: {error}") from None
    context.check_hostname = check_hostname
    return context


def open_client(kind: Any, connection: Connection, **settings: Any) -> Any:
    """Connect a client of a kafka-python class. The user's options override `settings`."""
    config: dict[str, Any] = _DEFAULTS | settings | passed_options(connection)
    config |= {
        "security_protocol": connection.security_protocol,
        "sasl_mechanism": connection.sasl_mechanism,
        "sasl_plain_username": connection.sasl_username,
        "sasl_plain_password": connection.password(),
        "allow_auto_create_topics": False,
        "kafka_client": ProducerNetwork if issubclass(kind, KafkaProducer) else Network,
    }
    if connection.security_protocol.endswith("SSL"):
        config["ssl_context"] = _tls(connection, config.get("ssl_check_hostname", True))
    if connection.sasl_mechanism == "OAUTHBEARER":
        config["sasl_oauth_token_provider"] = token_provider(connection)
    if connection.sasl_mechanism == "AWS_MSK_IAM":
        check_aws_login()
    if "group_id" not in config:
        config.pop("group_instance_id", None)
    config = {name: config[name] for name in config if name in kind.DEFAULT_CONFIG}
    try:
        return _bootstrap(kind, connection.bootstrap_servers, config)
    except (ValueError, RuntimeError) as error:
        raise errors.KafkaConfigurationError(error) from None


def _bootstrap(kind: Any, servers: str, config: dict[str, Any]) -> Any:
    """Give each address its turn. The client would spend all its time on a single silent one."""
    addresses = sorted(servers.split(","), key=lambda one: one != _last_to_answer.get(servers))
    deadline, try_ms = time.monotonic() + config["bootstrap_timeout_ms"] / 1000, _FIRST_TRY_MS
    while True:
        causes = []
        for address in addresses:
            try:
                client = kind(
                    **config | {"bootstrap_servers": address, "bootstrap_timeout_ms": try_ms}
                )
            except errors.KafkaConnectionError as error:
                causes.append(str(error).removeprefix("KafkaConnectionError: "))
            else:
                _last_to_answer[servers] = address
                return client
        if (left_ms := (deadline - time.monotonic()) * 1000) <= 0:
            raise errors.KafkaConnectionError("; ".join(dict.fromkeys(causes)))
        try_ms = max(min(3 * try_ms, left_ms / len(addresses)), _FIRST_TRY_MS)


def lasting_cause(error: BaseException) -> str | None:
    """What to tell the user if trying again cannot help."""
    for cause in (error, *error.args):  # a failed producer wraps its first error
        for kind, remedy in _REMEDIES.items():
            if isinstance(cause, kind):
                return f"{remedy} ({cause})"
    # Some errors reach us only as a name within the text of a plain KafkaError.
    named = (remedy for kind, remedy in _REMEDIES.items() if kind.__name__ in str(error))
    return next((f"{remedy} ({error})" for remedy in named), None)


@contextmanager
def explained(connection: Connection) -> Iterator[None]:
    """Turn kafka-python's errors into `BrokerError`."""
    try:
        yield
    except errors.RetriableError as error:
        raise BrokerError(
            f"cannot reach Kafka at {connection.bootstrap_servers} over "
            f"{connection.security_protocol} ({error}). Check --bootstrap-servers, "
            "--security-protocol and the broker's advertised.listeners"
        ) from None
    except errors.KafkaError as error:
        raise BrokerError(lasting_cause(error) or f"Kafka failed: {error}") from None


@contextmanager
def open_admin(connection: Connection) -> Iterator[Any]:
    with open_client(KafkaAdminClient, connection) as admin:
        yield admin
