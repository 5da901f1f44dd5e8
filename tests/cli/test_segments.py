import csv
import io

import pytest

from streamcp.cli.segments import SegmentTable
from tests.cli.terminal import streamcp, walk
from tests.events import change_at


@pytest.mark.parametrize("command", ["detect", "segment"])
def test_the_segments_cover_each_stream(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk().to_csv("walk.csv")
    walk(500).to_csv("still.csv")
    first, second = (event.index for event in streamcp(command, "walk.csv", "--json").events)
    assert streamcp(command, "walk.csv", "still.csv", "--segments").out.splitlines() == [
        "stream,start,end,mode",
        f"walk.csv,0,{first},0",
        f"walk.csv,{first},{second},1",
        f"walk.csv,{second},1500,0",
        "still.csv,0,500,0",
    ]


def test_json_and_segments_exclude_each_other(tmp_path):
    walk(50).to_csv(tmp_path / "walk.csv")
    ending = streamcp("detect", tmp_path / "walk.csv", "--json", "--segments")
    assert (ending.status, ending.out) == (2, "") and "choose one" in ending.err


def test_names_stay_text_and_streams_may_interleave(capsys):
    names = {"=1+1": "'=1+1", 'a,"b"\n\x1b': r'a,"b"\n\x1b', "-": "-"}
    table = SegmentTable()
    for name in names:
        table.add(change_at(10, stream=name, mode=(0, 1, True)))
    for name in names:
        table.finish(name, 30)
    _, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert rows == [
        [name, *row] for row in (["0", "10", "0"], ["10", "30", "1"]) for name in names.values()
    ]
