"""Which columns are channels, and which names the stream."""

import numpy as np
import pytest

from streamcp import InputError
from tests.connectors.files.reader import CLEAN, ROWS, TIMES, read_paths, table


def with_column(name, cell, count=60):
    return table(f"time,{name},x,y", lambda i, x, y: f"{i / 10},{cell(i)},{x},{y}", count)


@pytest.mark.parametrize(
    ("name", "cell", "reason"),
    [
        ("activity", lambda i: "walk" if i < 30 else "sit", "text"),
        ("status", lambda i: ("ok", "warn")[i % 2], "text"),
        ("valid", lambda i: i % 7 > 0, "text"),
        ("label", lambda i: i // 30, "a label"),
        ("changepoint", lambda i: float(i == 30), "a label"),
        ("entry_id", lambda i: i // 2, "a label"),
        ("n", lambda i: i + 1, "row numbers"),
        ("seconds_elapsed", lambda i: i / 10, "a time"),
        ("weekday", lambda i: i % 7, "a time"),
        ("t_gyro", lambda i: i / 10 + 0.01, "only climbs"),
        ("received", lambda i: 1766300024000 + 100 * i + i % 7, "only climbs"),
    ],
)
def test_columns_that_are_no_readings_are_left_out_with_the_reason(read, name, cell, reason):
    found = read(with_column(name, cell))
    assert (found.times, found.values) == (TIMES, ROWS)
    assert found.notes.endswith(f"channels: x, y; left out: {name} ({reason})")


@pytest.mark.parametrize("name", ["target", "stream", "Id", "machine"])
def test_fractions_are_readings_under_any_name(read, name):
    assert read(with_column(name, lambda i: ROWS[-i][0])).channels == (name, "x", "y")


def test_counts_under_a_coarse_clock_are_one_stream(read):
    counts = np.random.default_rng(0).poisson(20, 900)
    text = table("time,count", lambda i, x, y: f"{i // 2},{counts[i]}", 900)
    assert read(text).only.values[:, 0].tolist() == counts.tolist()


@pytest.mark.parametrize("name", ["state", "tag"])
def test_a_state_that_lasts_is_no_device(read, name):
    text = table(
        f"{name},power", lambda i, x, y: f"{'ab'[i // 50 % 2]},{x + i // 50 % 2 * 900}", 900
    )
    assert len(read(text).values) == 900


def test_a_channel_may_start_late(read):
    values = read(with_column("late", lambda i: 2.5 if i >= 1500 else "", 1600)).only.values
    assert np.isnan(values[:1500, 0]).all()
    assert (values[1500:, 0] == 2.5).all()


def test_flags_choose_channels(read):
    text = with_column("on", lambda i: i > 0)
    assert read(text, channels=["y", "X"]).values == [[y, x] for x, y in ROWS]
    assert read(text, channels=["on"]).values[:2] == [[0], [1]]
    assert read(text, channels=["*"], exclude=["x*"]).channels == ("y",)
    assert read(text, channels=["time", "3"]).channels == ("time", "y")


def test_a_mistyped_column_gets_a_suggestion(read):
    text = CLEAN.replace("x", "pressure")
    for settings in ({"channels": ["presure"]}, {"time_column": "presure"}):
        with pytest.raises(InputError, match="did you mean 'pressure'"):
            read(text, **settings)
    assert "did you mean 'pressure'" in read(text, exclude=["presure"]).notes


def test_repeated_names_stay_apart(read):
    assert read(CLEAN.replace("y", "x")).channels == ("x", "x (2)")


@pytest.mark.parametrize("name", ["device", "Device ID", "meta.device", "sensor", "host", "id"])
@pytest.mark.parametrize("devices", ["ab", "47"])
def test_a_device_column_makes_streams(read, name, devices):
    streams = read(with_column(name, lambda i: devices[i % 2])).streams
    assert {name: batch.values.tolist() for name, batch in streams.items()} == {
        devices[0]: ROWS[::2],
        devices[1]: ROWS[1::2],
    }
    assert streams[devices[1]].times.tolist() == TIMES[1::2]


def test_one_name_in_two_unicode_forms_is_one_stream(read):
    assert list(read(with_column("device", lambda i: ("\u00e9", "e\u0301")[i % 2])).streams) == [
        "é"
    ]


@pytest.mark.parametrize(
    "line",
    [
        lambda i, x, y: f"{i // 2},{'ab'[i % 2]},{x}",
        lambda i, x, y: f"{i // 2},{i % 2},{x}",
        lambda i, x, y: f"{i},{'ab'[i % 2]},{x + i % 2 * 10}",
    ],
    ids=["shared times", "numbered", "levels apart"],
)
def test_devices_under_an_unknown_name_are_not_mixed(read, line):
    text = table("time,rig,x", line)
    with pytest.raises(InputError, match=r"--stream-column 'rig', .* --stream-column none"):
        read(text)
    assert len(read(text, stream_column="rig").streams) == 2
    assert len(read(text, stream_column="none").values) == 60


def test_one_sensor_after_another_is_pointed_out(read):
    notes = read(with_column("sensor", lambda i: "ab"[i // 1500], 1600)).notes
    assert "'sensor' changes at line 1502" in notes


@pytest.mark.parametrize("device", ["", "a,"])
@pytest.mark.parametrize("rows", [30, 1000], ids=["within a chunk", "between chunks"])
def test_a_time_that_starts_again_under_another_label_is_pointed_out(read, device, rows):
    header = "device," * bool(device) + "time,what,x"
    text = table(header, lambda i, x, y: f"{device}{i % rows},{'pq'[i // rows]},{x}", 2 * rows)
    assert f"'what' changes at line {rows + 2}" in read(text).notes
    assert "changes" not in read(text, stream_column="none").notes


def test_a_state_or_a_site_is_no_other_source(read):
    def line(i, x, y):
        return f"{'ab'[i // 30]},{i % 30},{'pq'[i // 30]},{'yz'[i // 10 % 2]},{x}"

    assert len(read(table("device,time,site,state,x", line)).notes.splitlines()) == 1


def test_metrics_that_take_turns_within_a_device_are_pointed_out(read):
    text = table("device,time,what,x", lambda i, x, y: f"a,{i // 2},{'pq'[i % 2]},{x}")
    assert "to make each a channel --metric-field 'what'" in read(text).notes
    assert read(text, metric_field="what").channels == ("p.x", "q.x")


def test_a_row_without_a_device_is_refused(read):
    with pytest.raises(InputError, match="line 9: 'device' names no stream"):
        read(with_column("device", lambda i: "" if i == 7 else "a"))


def test_the_same_device_in_two_files_is_two_streams(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mon.csv", "tue.csv"):
        (tmp_path / name).write_text(with_column("device", lambda i: "a"))
    assert list(read_paths("mon.csv", "./tue.csv").streams) == ["mon.csv:a", "./tue.csv:a"]


@pytest.mark.parametrize("name", ["Activity", "target", "index", "user"])
def test_varied_whole_numbers_are_readings_under_a_labels_name(read, name):
    assert read(with_column(name, lambda i: round(200 + 30 * ROWS[i][0]))).channels[0] == name


@pytest.mark.parametrize(
    ("cell", "reason"),
    [(lambda i: (5 * i + 200) % 256, "only climbs"), (lambda i: f"{0x940 + i % 13:04x}", "text")],
)
def test_wrapping_counters_and_hexadecimal_are_left_out(read, cell, reason):
    assert read(with_column("raw", cell, 900)).notes.endswith(f"left out: raw ({reason})")


def test_without_a_header_channels_go_by_their_column(read):
    text = table("", lambda i, x, y: f"{i};2026-03-04 10:00:{i:02};{x};{y}")
    assert read(text).channels == ("2", "3")
    assert "channels: 2, 3" in read(text).notes
    assert read(text, exclude=["2"]).channels == ("3",)


def test_details_with_numbers_above_the_last_header_are_passed_over(read):
    details = "Rig\t\nVersion\t2\n***\t\nSamples\t60\t60\t\n"
    details += "Axis\tTime\tTime\t\nX0\t0.0\t0.0\t\n***\t\t\t\n"
    found = read(table(f"{details}X_Value\tx\ty\tComment", lambda i, x, y: f"{i / 10}\t{x}\t{y}"))
    assert (found.channels, found.times, found.values) == (("x", "y"), TIMES, ROWS)


def test_a_line_of_6000_columns_is_read(read):
    row = ",".join(["0.12345678901234567890123"] * 6000) + "\n"
    assert read(row * 3).only.values.shape == (3, 6000)


@pytest.mark.parametrize(
    ("start", "cell", "end"),
    [("", "{},", "1"), ("[", "{},", "1]"), ("{", '"x{}":1,', '"y":1}'), ("air ", "x{}=1,", "y=1")],
    ids=["csv", "array", "object", "line protocol"],
)
def test_too_many_columns_are_refused(read, start, cell, end):
    with pytest.raises(InputError, match="more than 100,000 columns"):
        read(start + "".join(map(cell.format, range(100_000))) + end + "\n")


@pytest.mark.parametrize("start", [CLEAN, '{"x": 1}\n', "{\n"], ids=["csv", "json lines", "json"])
def test_endless_blank_lines_are_refused(read, start):
    with pytest.raises(InputError, match="more than 1,048,576 lines in a row"):
        read(start + "\n" * 1_100_000)


def test_endless_spaces_are_refused(read):
    with pytest.raises(InputError, match="characters in a row are blank"):
        read(CLEAN + (" " * 9999 + "\n") * 1700)


@pytest.mark.parametrize("empty_row", [",,\n", '"","",""\n'])
def test_a_short_table_may_end_in_many_empty_rows(read, empty_row):
    assert read(CLEAN + empty_row * 300).values == read(CLEAN).values
