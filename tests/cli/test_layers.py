"""Flags override variables, which override the file."""

import pytest

from docs.generate_settings import PAGE, page
from streamcp import SettingsError
from streamcp.cli.app import COMMANDS
from streamcp.cli.layers import Layers
from streamcp.settings import PRESETS, DetectorSettings
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.kafka.settings import Connection, WorkerSettings
from tests.cli.terminal import streamcp, walk

TOML = '# Réglages\nconfidence = 0.9\nchannels = ["x", "é"]\n\n[detect]\ntime-column = "t"\n'


@pytest.fixture
def layers(tmp_path):
    def make(toml="", command="detect", **flags):
        path = tmp_path / "settings.toml"
        path.write_bytes(toml.encode() if isinstance(toml, str) else toml)
        return Layers(command, COMMANDS, flags, str(path))

    return make


def test_the_order_of_the_layers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk().to_csv("walk.csv")

    def confidence(*flags):
        return streamcp("detect", "walk.csv", "--json", *flags).events[0].interval.confidence

    (tmp_path / "a.toml").write_text("confidence = 0.6\n[segment]\nconfidence = 0.55")
    (tmp_path / "b.toml").write_text("confidence = 0.6\n[detect]\nconfidence = 0.7")
    monkeypatch.setenv("STREAMCP_CONFIG", "a.toml")
    assert (confidence(), confidence("--config", "b.toml")) == (0.6, 0.7)
    monkeypatch.setenv("STREAMCP_CONFIDENCE", "0.8")
    assert (confidence(), confidence("--confidence", 0.9)) == (0.8, 0.9)
    assert confidence("--confidence", "") == 0.95


def test_any_layer_overrides_a_preset(layers):
    settings = layers("buffer_length = 4000", preset="activity").build(DetectorSettings)
    expected = PRESETS["activity"] | {"buffer_length": 4000}
    assert settings.model_dump(include=set(expected)) == expected


@pytest.mark.parametrize(
    "toml",
    [
        TOML,
        TOML.encode("utf-8-sig"),
        TOML.encode("utf-16"),
        TOML.replace("\n", "\r\n"),
        TOML.replace("\n", "\r"),
        TOML.replace('"é"', r'"\u00e9"').encode("cp1252"),
        TOML.replace("0.9", '"0.9"').replace('["x", "é"]', '"x, é"'),
        'bootstrap_servers = "for another command"\n' + TOML,
    ],
    ids=range(8),
)
def test_forms_of_the_file(layers, toml):
    assert layers(toml).build(DetectorSettings).confidence == 0.9
    assert layers(toml).build(FileSettings) == FileSettings(channels=("x", "é"), time_column="t")


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("confidense = 0.9", "Did you mean 'confidence'"),
        ("[detcet]\nconfidence = 0.9", "Did you mean 'detect'"),
        ("[detect]\ntopic = 'a'", r"unknown setting 'topic' in \[detect\]"),
        ("confidence = 95", "confidence in .*settings.toml: expected a share"),
        ("min_effect = true", "should be a number"),
        ("min_effect = 1\nmin-effect = 2", "sets min_effect twice"),
        ("preset = activity\n", "line 1.*put text in quotes"),
        ("preset = “activity”", "straight quotes"),
        ("merge = True", "lower case"),
        ("confidence\u00a0= 0.9", "no-break space"),
        ('ssl_ca_file = "C:\\certs\\ca.pem"', "single quotes"),
        (TOML.encode("cp1252"), "save it as UTF-8"),
    ],
)
def test_slips_in_the_file_are_named(layers, toml, cause):
    with pytest.raises(SettingsError, match=cause):
        layers(toml).build(DetectorSettings)


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("x, y z", ("x", "y z")),
        ('["x", "a,b"]', ("x", "a,b")),
        ('x,"a,b"', ("x", "a,b")),
        ("[m/s] x", ("[m/s] x",)),
    ],
)
def test_lists(layers, monkeypatch, text, channels):
    assert layers(channels=[text]).build(FileSettings).channels == channels
    monkeypatch.setenv("STREAMCP_CHANNELS", text)
    assert layers().build(FileSettings).channels == channels


def test_a_tab_is_a_value(layers):
    assert layers(separator="\t").build(FileSettings).separator == "\t"


def test_client_options_add_up_over_the_layers(layers):
    toml = 'bootstrap_servers = ["a:1", "b:2"]\n[client_option]\nlinger.ms = 5\nclient_rack = "a"'
    connection = layers(toml, "tail", client_option=["client_rack=b"]).build(Connection)
    assert connection.bootstrap_servers == "a:1,b:2"
    assert connection.client_option == {"linger.ms": 5, "client_rack": "b"}


def test_a_mistyped_variable_gets_a_warning_and_a_stranger_none(layers, monkeypatch, capsys):
    for name in ("CONFIDENSE", "SERVICE_HOST", "GROUP"):
        monkeypatch.setenv(f"STREAMCP_{name}", "1")
    layers()
    warning = "Warning: STREAMCP_CONFIDENSE is no setting. Did you mean STREAMCP_CONFIDENCE?\n"
    assert capsys.readouterr().err == warning


def test_a_secret_has_no_flag_and_is_never_echoed(monkeypatch):
    assert not {"--sasl-password", "--ssl-key-password"} & set(streamcp("run", "-h").out.split())
    monkeypatch.setenv("STREAMCP_SASL_PASSWORD", "hunter2")
    status, _, err = streamcp("tail", "--bootstrap-servers", "localhost:1", "--topic", "t")
    assert status == 2
    assert "SASL" in err
    assert "hunter2" not in err


def test_the_settings_page_matches_the_models():
    assert PAGE.read_text("utf-8") == page(), "run python -m docs.generate_settings"


def test_the_settings_pages_example_is_valid(layers):
    example = layers(PAGE.read_text("utf-8").split("```toml")[1].split("```")[0], "run")
    assert example.build(WorkerSettings).input_topic == "samples"
    assert example.build(Connection).client_option == {"client_rack": "eu-1a"}
