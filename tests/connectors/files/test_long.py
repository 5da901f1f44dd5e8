"""Tables of one metric a row."""

import pandas as pd
import pytest

from streamcp import InputError
from tests.connectors.files.reader import ROWS, TIMES, read_paths

WIDE = pd.DataFrame(ROWS, columns=["x", "y"]).assign(time=TIMES)
BY_METRIC = WIDE.melt("time", var_name="metric")
BY_TIME = BY_METRIC.sort_values("time", kind="stable")


def text(frame, **renamed):
    return frame.rename(columns=renamed).to_csv(index=False)


@pytest.mark.parametrize("frame", [BY_TIME, BY_METRIC], ids=["by time", "by metric"])
@pytest.mark.parametrize("name", ["metric", "_field", "Parameter", "sensor", "tag", "name"])
def test_a_stream_for_each_device_and_a_channel_for_each_metric(read, frame, name):
    fleet = pd.concat([frame.assign(device="a"), frame.assign(device="b", value=-frame["value"])])
    found = read(text(fleet.assign(unit="V", quality=192), metric=name))
    a, b = found.streams["a"], found.streams["b"]
    assert (a.channels, a.times.tolist(), a.values.tolist()) == (("x", "y"), TIMES, ROWS)
    assert (-b.values).tolist() == ROWS
    assert "left out: unit (text), quality (about the value)" in found.notes


@pytest.mark.parametrize(
    ("metric", "value"),
    [
        ("Tag", "Value"),
        ("VarName", "VarValue"),
        ("tagpath", "floatvalue"),
        ("Series", "Value"),
        ("measure_name", "measure_value::double"),
    ],
)
def test_a_historians_export_has_a_channel_for_each_tag(read, metric, value):
    found = read(text(BY_METRIC, metric=metric, value=value))
    assert (found.channels, found.times, found.values) == (("x", "y"), TIMES, ROWS)


def test_without_a_device_a_sensor_is_a_stream_and_a_metric_a_channel(read):
    assert read(text(BY_TIME)).values == ROWS
    assert list(read(text(BY_TIME, metric="sensor")).streams) == ["x", "y"]


def test_without_times_a_row_ends_when_a_metric_comes_again(read):
    assert read(text(BY_TIME.drop(columns="time"))).values == ROWS


def test_parquet(tmp_path):
    BY_METRIC.to_parquet(tmp_path / "long")
    assert read_paths(tmp_path / "long").values == ROWS


def test_flags_name_the_columns_and_choose_among_the_metrics(read):
    odd = text(BY_TIME, metric="what", value="how much")
    assert read(odd, metric_field="what", value_field="how much").values == ROWS
    assert read(odd, metric_field="what").channels == ("x.how much", "y.how much")
    assert read(text(BY_TIME), channels=["y"]).values == [[y] for _, y in ROWS]
    with pytest.raises(InputError, match="--metric-field"):
        read(odd, value_field="how much")


def test_other_numbers_stay_apart_and_words_are_no_readings(read):
    states = pd.DataFrame({"time": TIMES, "metric": "door", "value": "open"})
    found = read(text(pd.concat([BY_METRIC.assign(peak=BY_METRIC["value"] + 1), states])))
    assert found.channels == ("x", "x.peak", "y", "y.peak")
    assert found.only.values[:, ::2].tolist() == ROWS
    assert "door (no numbers)" in found.notes
    assert "60 value(s) are text" in found.notes


def test_devices_under_an_unknown_name_are_not_mixed(read):
    fleet = pd.concat([BY_METRIC.assign(rig="a"), BY_METRIC.assign(rig="b")])
    for frame in (fleet, fleet.sort_values("time", kind="stable")):
        with pytest.raises(InputError, match="--stream-column"):
            read(text(frame))
        assert read(text(frame), stream_column="rig").streams["b"].values.tolist() == ROWS
