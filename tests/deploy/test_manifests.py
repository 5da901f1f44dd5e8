"""The image, Compose and Kubernetes files agree with the worker and with each other."""

import re
from pathlib import Path

import pytest
import yaml

from streamcp.settings import DetectorSettings
from streamcp_connectors.kafka.settings import Connection, WorkerSettings

DEPLOY = Path(__file__).parents[2] / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text(encoding="utf-8")
IMAGE = dict(re.findall(r"(STREAMCP_\w+)=(\S+)", DOCKERFILE))


def documents(pattern):
    texts = (path.read_text(encoding="utf-8") for path in DEPLOY.glob(pattern))
    return [document for text in texts for document in yaml.safe_load_all(text)]


SERVICES = documents("compose.yaml")[0]["services"]
KUBERNETES = {document["kind"]: document for document in documents("kubernetes/*.yaml")}
(CONTAINER,) = KUBERNETES["Deployment"]["spec"]["template"]["spec"]["containers"]
POD_VARIABLES = {variable["name"]: variable["value"] for variable in CONTAINER["env"]}


@pytest.mark.parametrize("variables", [SERVICES["worker"]["environment"], POD_VARIABLES])
def test_the_variables_are_a_workers_settings(variables):
    given = {k.removeprefix("STREAMCP_").lower(): v for k, v in (IMAGE | variables).items()}
    for model in (Connection, WorkerSettings, DetectorSettings):
        model(**{name: given.pop(name) for name in model.model_fields if name in given})
    assert not given


def test_probes_and_scrapes_go_to_the_images_port():
    (scrape,) = documents("prometheus/prometheus.yml")[0]["scrape_configs"]
    ports = [CONTAINER["ports"][0]["containerPort"], scrape["dns_sd_configs"][0]["port"]]
    ports += re.findall(r"(?:EXPOSE |127.0.0.1:)(\d+)", DOCKERFILE)
    assert set(map(str, ports)) == {IMAGE["STREAMCP_METRICS_PORT"]}


def test_scaling_watches_the_workers_own_group():
    lag = KUBERNETES["ScaledObject"]["spec"]["triggers"][0]["metadata"]
    watched = [lag["bootstrapServers"], lag["consumerGroup"], lag["topic"]]
    names = ["BOOTSTRAP_SERVERS", "GROUP", "INPUT_TOPIC"]
    assert watched == [POD_VARIABLES[f"STREAMCP_{name}"] for name in names]


def test_the_operator_selects_the_scrape_and_the_same_alerts():
    assert KUBERNETES["PrometheusRule"]["spec"] == documents("prometheus/alerts.yml")[0]
    for kind in ("PodMonitor", "PrometheusRule"):
        assert KUBERNETES[kind]["metadata"]["labels"]["release"]


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_only():
    for service in SERVICES.values():
        assert all((DEPLOY / mount.split(":")[0]).exists() for mount in service.get("volumes", []))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
