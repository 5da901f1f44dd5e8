"""The files that one Kafka node needs: its properties and a certificate."""

import subprocess
from collections.abc import Mapping
from pathlib import Path

from streamcp_connectors.kafka.broker.runtime import LOOPBACK, LaunchError

PROPERTIES_FILE = "server.properties"
CERTIFICATE_FILE = "certificate.pem"
KEYSTORE_FILE = "keystore.pem"
SCRAM_MECHANISMS = ("SCRAM-SHA-256", "SCRAM-SHA-512")

# Paths are relative to the broker's folder, so they hold inside a container too.
_ONE_SMALL_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "log.dirs": "data",
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": (
        "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL"
    ),
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "num.io.threads": 4,
    "num.network.threads": 2,
    "background.threads": 2,
    # A node that was killed may come back only when its old registration has lapsed.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}
_SASL_SSL = {
    "sasl.enabled.mechanisms": ",".join(SCRAM_MECHANISMS),
    "ssl.keystore.type": "PEM",
    "ssl.keystore.location": KEYSTORE_FILE,
    "ssl.truststore.type": "PEM",
    "ssl.truststore.location": CERTIFICATE_FILE,
    "listener.name.ssl.ssl.client.auth": "required",
} | {
    f"listener.name.sasl_ssl.{mechanism.lower()}.sasl.jaas.config": (
        "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    )
    for mechanism in SCRAM_MECHANISMS
}


def write_properties(
    folder: Path, listen_host: str, ports: Mapping[str, int], extra: Mapping[str, object]
) -> None:
    """Describe a node that listens on `ports`, which are keyed by the listener's name."""

    def listeners(host: str, besides: str = "") -> str:
        return ",".join(f"{name}://{host}:{ports[name]}" for name in ports if name != besides)

    properties = {
        **_ONE_SMALL_NODE,
        **(_SASL_SSL if "SASL_SSL" in ports else {}),
        "listeners": listeners(listen_host),
        "advertised.listeners": listeners(LOOPBACK, besides="CONTROLLER"),
        "controller.quorum.voters": f"1@{LOOPBACK}:{ports.get('CONTROLLER')}",
        **extra,
    }
    lines = (f"{name}={value}\n" for name, value in properties.items() if value != "")
    (folder / PROPERTIES_FILE).write_text("".join(lines))


def write_certificate(folder: Path) -> None:
    """Make a self-signed certificate for loopback, and Kafka's key store."""
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=localhost"
        f" -addext subjectAltName=DNS:localhost,IP:{LOOPBACK}"
        " -addext keyUsage=digitalSignature,keyEncipherment,keyCertSign"
        f" -keyout {KEYSTORE_FILE} -out {CERTIFICATE_FILE}"
    )
    try:
        subprocess.run(request.split(), cwd=folder, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise LaunchError(f"a TLS listener needs a working openssl: {error}") from None
    with (folder / KEYSTORE_FILE).open("a") as keystore:
        keystore.write((folder / CERTIFICATE_FILE).read_text())
