"""`detect` and `segment`, which must give the library's events."""

import gzip
import subprocess

import pandas as pd
import pytest

import streamcp as library
from tests.cli.terminal import PROGRAM, Ending, streamcp, walk

WALK = walk()
both = pytest.mark.parametrize("command", ["detect", "segment"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WALK.to_csv("walk.csv")


def expected(command, stream, frame=WALK, **settings):
    events = getattr(library, command)(frame, times=frame.index, stream=stream, **settings)
    assert events
    return events


@both
def test_each_file_is_a_stream_named_as_typed(command):
    WALK.to_parquet("walk.parquet")
    ending = streamcp(command, "./walk.csv", "walk.parquet", "--json", "--confidence", 0.9)
    assert ending.events == [
        event
        for name in ("./walk.csv", "walk.parquet")
        for event in expected(command, name, confidence=0.9)
    ]
    assert [event.index for event in ending.events] == [600, 1200] * 2
    assert "./walk.csv: time: time [s, 50 rows a second]; channels: x, y, z\n" in ending.err


@both
def test_each_device_is_a_stream(command):
    fleet = WALK.assign(device=["a", "b"] * 750)
    fleet.to_csv("fleet.csv")
    events = sorted(streamcp(command, "fleet.csv", "--json").events, key=lambda one: one.stream)
    assert events == expected(command, "a", WALK.iloc[::2]) + expected(
        command, "b", WALK.iloc[1::2]
    )


def test_merged_files_are_one_stream():
    WALK[["x"]].to_csv("a.csv"), WALK[["y", "z"]].to_csv("b.csv")
    merged = WALK.set_axis(["a.x", "b.y", "b.z"], axis=1)
    events = streamcp("detect", "a.csv", "b.csv", "--merge", "--json").events
    assert events == expected("detect", "a.csv+b.csv", merged)


def test_the_offline_methods_flags():
    flags = ["--preliminary", "590,1210", "--simultaneous", "--regime", "vanishing"]
    assert streamcp("segment", "walk.csv", "--json", *flags).events == expected(
        "segment", "walk.csv", preliminary=[590, 1210], simultaneous=True, regime="vanishing"
    )


@both
def test_a_preset_on_a_real_recording(command, recordings):
    path = min((recordings / "hapt").glob("*.csv*"))
    events = streamcp(command, path, "--preset", "activity", "--json").events
    library_events = expected(command, str(path), pd.read_csv(path, index_col=0), preset="activity")
    assert [event.id for event in events] == [event.id for event in library_events]


def test_gzip_on_stdin():
    packed = gzip.compress(WALK.to_csv().encode())
    done = subprocess.run([*PROGRAM, "detect", "-", "--json"], input=packed, capture_output=True)
    assert Ending(done.returncode, done.stdout, done.stderr).events == expected("detect", "-")


@both
def test_the_table(command):
    heading, *rows = streamcp(command, "walk.csv").out.splitlines()
    assert heading.split()[:3] == ["STREAM", "SAMPLE", "TIME"]
    assert [row.split()[:3] for row in rows] == [
        ["walk.csv", "600", "12.00"],
        ["walk.csv", "1,200", "24.00"],
    ]


@both
@pytest.mark.parametrize(
    ("rows", "verdict"),
    [
        (500, "no change in 500 samples"),
        (3, "too little data (3 samples)"),
        (1, "too little data (1 sample)"),
        (0, "too little data (0 samples)"),
    ],
)
def test_silence_is_explained(command, rows, verdict):
    WALK.iloc[:rows].to_csv("short.csv")
    assert streamcp(command, "short.csv")[:2] == (0, f"short.csv: {verdict}\n")
    as_json = streamcp(command, "short.csv", "--json")
    assert as_json.events == []
    assert ("too little data" in as_json.err) == (rows < 500)


def test_disorder_is_counted():
    WALK.iloc[[*range(700), *range(690, 1500)]].to_csv("resent.csv")
    ending = streamcp("detect", "resent.csv", "--json")
    assert ending.events == expected("detect", "resent.csv")
    assert "disorder: 10 duplicate" in ending.err


@both
def test_a_missing_file_stops_it_before_any_result(command):
    ending = streamcp(command, "walk.csv", "wlak.csv")
    assert ending == (1, "", "Error: wlak.csv: No such file or directory\n")
    assert "is a folder" in streamcp(command, ".").err


@both
def test_a_bad_cell_is_an_error_with_its_place(command, tmp_path):
    (tmp_path / "bad.csv").write_text(WALK.to_csv() + "30.0,1,oops,1\n")
    ending = streamcp(command, "bad.csv")
    assert ending.status == 1
    assert "Error: bad.csv: line 1502, column 'y': 'oops' is not a number" in ending.err


def test_a_files_text_cannot_steer_the_terminal():
    WALK.assign(device="a\x1b[2J").rename(columns={"x": "\x1b[31mx"}).to_csv("odd.csv")
    ending = streamcp("detect", "odd.csv")
    assert "\x1b" not in ending.out + ending.err
    assert r"a\x1b[2J" in ending.out


@pytest.mark.parametrize("command", ["detect", "segment"])
def test_what_was_taken_for_what_is_told_as_plain_text(command, tmp_path):
    frame = walk() / 100 + [0, 0, 9.8]
    frame.add_prefix("\x1b[2Jacc_").to_csv(tmp_path / "a.csv")
    told = streamcp(command, tmp_path / "a.csv", "--preset", "activity").err
    assert r"\x1b[2Jacc_z: accelerometer in m/s2" in told and "\x1b" not in told
