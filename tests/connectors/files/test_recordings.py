"""Real exports, several files as one stream, and reading in bounded memory."""

import json

import numpy as np
import pandas as pd
import pytest

from streamcp import InputError, SettingsError, detect
from streamcp_connectors.files import table as tables
from streamcp_connectors.files.recordings import recordings as open_recordings
from streamcp_connectors.files.settings import FileSettings
from tests.connectors.files.reader import CLEAN, Notes, read_paths, table

# The separator, the ticks of the first column in a second, and the columns that are no channels.
EXPORTS = {
    "phyphox_comma.csv": (",", 1, []),
    "phyphox_tab.csv": ("\t", 1, []),
    "physics_toolbox.csv": (",", 1, ["Unnamed: 10"]),
    "sensorlogger_Gyroscope.csv": (",", 1e9, ["seconds_elapsed"]),
    "sensorlogger_TotalAcceleration.csv": (",", 1e9, ["seconds_elapsed"]),
}


def by_pandas(path, separator=","):
    return pd.read_csv(path, sep=separator)


def test_every_export_reads_without_flags(recordings):
    for name, (separator, ticks, others) in EXPORTS.items():
        expected = by_pandas(recordings / "exports" / name, separator).drop(columns=others)
        found = read_paths(recordings / "exports" / name)
        assert found.channels == tuple(expected.columns[1:])
        np.testing.assert_allclose(found.values, expected.iloc[:, 1:], rtol=1e-12)
        np.testing.assert_allclose(found.times, expected.iloc[:, 0] / ticks, rtol=1e-15)


@pytest.mark.parametrize("folder", ["hapt", "motionsense", "skab"])
def test_every_channel_of_the_labelled_recordings_is_kept(recordings, folder):
    for path in sorted((recordings / folder).glob("*.csv*"))[:: 1 if folder == "skab" else 99]:
        expected = pd.read_csv(path, sep=";" if folder == "skab" else ",").iloc[:, 1:]
        np.testing.assert_allclose(read_paths(path).only.values, expected, rtol=1e-12)


def test_sensor_loggers_two_files_are_one_stream(recordings):
    paths = [recordings / "exports" / name for name in list(EXPORTS)[:2:-1]]
    first, second = (by_pandas(path).drop(columns="seconds_elapsed") for path in paths)
    reach = int(3 * second["time"].diff().median())
    second["taken"] = second["time"].astype(float)
    expected = pd.merge_asof(first, second, on="time", direction="nearest", tolerance=reach)
    taken = expected.pop("taken")
    distance = (expected["time"] - taken).abs()
    expected.iloc[np.flatnonzero(distance > distance.groupby(taken).transform("min")), 4:] = np.nan
    found = read_paths(*paths, merge=True)
    assert found.channels == tuple(f"{path.stem}.{axis}" for path in paths for axis in "zyx")
    np.testing.assert_allclose(found.values, expected.iloc[:, 1:], rtol=1e-12)


@pytest.fixture
def merged(tmp_path):
    """Merges files whose readings are their own times."""

    def merge(*clocks):
        paths = [tmp_path / f"{name}.csv" for name in "ab"]
        for path, clock in zip(paths, clocks, strict=True):
            path.write_text("time,x\n" + "".join(f"{time},{time}\n" for time in clock))
        return read_paths(*paths, merge=True, channels=["x"])

    return merge


def test_merging_uses_each_reading_once_at_the_nearest_row(merged):
    fast, slow = np.arange(5000) / 100, np.arange(2000) / 40 + 0.003
    slow = slow[(slow < 20) | (slow > 30)]
    found, expected = merged(fast, slow), np.full(5000, np.nan)
    expected[np.abs(slow[:, None] - fast).argmin(axis=1)] = slow
    np.testing.assert_array_equal(found.values, np.column_stack([fast, expected]))
    assert f"no reading for {np.isnan(expected).sum():,} of the 5,000" in found.notes


def test_readings_that_a_slow_first_file_has_no_rows_for_are_counted(merged):
    assert "4,900 of its readings found no row" in merged(range(100), np.arange(5000) / 50).notes


def test_a_fast_and_a_slow_sensor_of_pure_noise_give_no_event(tmp_path):
    rng, paths = np.random.default_rng(0), [tmp_path / "fast.csv", tmp_path / "slow.csv"]
    for path, rate in zip(paths, (50, 1), strict=True):
        times = np.arange(600 * rate) / rate
        pd.DataFrame({"time": times, "x": rng.normal(size=len(times))}).to_csv(path, index=False)
    whole = read_paths(*paths, merge=True).only
    assert np.isfinite(whole.values).sum(axis=0).tolist() == [30_000, 600]
    assert detect(whole.values, whole.times) == []


@pytest.mark.parametrize("spoilt", [0, 1])
def test_one_wild_time_does_not_upset_a_merge(merged, spoilt):
    clocks = [np.arange(4000) / 50, np.arange(4000) / 50]
    clocks[spoilt][1500] = 1e7
    values = merged(*clocks).only.values
    assert np.flatnonzero(values[:, 0] != values[:, 1]).tolist() == [1500]


def test_files_that_do_not_overlap_are_not_merged(merged):
    with pytest.raises(InputError, match="none of its times is near"):
        merged(np.arange(50), np.arange(50) + 1000)


def test_a_file_given_twice():
    with pytest.raises(SettingsError, match="twice"):
        read_paths("a.csv", "a.csv")


@pytest.mark.parametrize("kind", ["csv", "jsonl", "messages", "npy", "parquet"])
def test_a_file_is_read_a_little_at_a_time(tmp_path, kind):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 2)), columns=["x", "y"])
    path = tmp_path / f"long.{kind}"
    messages = (json.dumps({"values": [row]}) + "\n" for row in frame.to_numpy().tolist())
    {
        "csv": lambda: frame.to_csv(path),
        "jsonl": lambda: frame.to_json(path, orient="records", lines=True),
        "messages": lambda: path.write_text("".join(messages)),
        "npy": lambda: np.save(path, frame.to_numpy()),
        "parquet": lambda: frame.to_parquet(path),
    }[kind]()
    notes, size = Notes(), path.stat().st_size
    (batches,) = open_recordings([str(path)], FileSettings(), notes).values()
    first = len(next(batches).values)
    assert first <= 1000
    assert notes.bytes_read < size / 4
    assert first + sum(len(batch.values) for batch in batches) == 20_000
    assert notes.bytes_read == pytest.approx(size)


def test_a_slow_pipe_is_not_kept_waiting_for_a_full_chunk(monkeypatch, tmp_path):
    monkeypatch.setattr(tables, "monotonic", iter(np.arange(10_000) / 4).__next__)
    path = tmp_path / "slow.csv"
    path.write_text(table(CLEAN.split()[0], lambda i, x, y: f"{i},{x},{y}", 1010))
    (batches,) = open_recordings([str(path)], FileSettings(), Notes()).values()
    assert [len(batch.values) for batch in batches] == [1000, 5, 5]
