"""A file's body gives the same by blocks as by line, which is how a pipe is read."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import speed_files
from streamcp import InputError
from streamcp_connectors.files import blocks
from tests.connectors.files.reader import read_paths

COUNT = 1400
NOISE = np.random.default_rng(0).normal(size=(COUNT, 2))
FRAME = pd.DataFrame({"time": np.arange(COUNT) / 50, "x": NOISE[:, 0], "y": NOISE[:, 1]})
DATES = pd.date_range("2026-03-04", periods=COUNT, freq="20001007ns")
PLAIN = {
    "numbers": FRAME.to_csv(index=False),
    "an index and gaps": FRAME.assign(x=FRAME["x"].where(FRAME["y"] < 1)).to_csv(na_rep="NA"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
    "quotes": FRAME.assign(note="a, b").to_csv(index=False, quoting=1),
    "local dates": FRAME.assign(time=DATES).to_csv(index=False),
    "zoned dates": FRAME.assign(time=DATES.tz_localize("Asia/Tokyo")).to_csv(index=False),
    "other dates": FRAME.assign(time=DATES.strftime("%d %b %Y %T.%f")).to_csv(index=False),
    "devices": FRAME.assign(device=["007", "7"] * 700).iloc[:, ::-1].to_csv(index=False),
}
ODDITIES = ["", ",,", "# 1,2,3", "time,x,y", "26,-,1", "26,1", "26,oops,1", '26,"1,1', "Total,1,2"]


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    def outcome():
        try:
            found = read_paths(tmp_path / "file")
        except InputError as error:
            return str(error)
        return {name: tuple(batch[:3]) for name, batch in found.streams.items()}, found.notes

    def read(text):
        def spy(self, line):
            for chunk in after(self, line):
                quick.extend(chunk.lines)
                yield chunk

        (tmp_path / "file").write_bytes(text.encode())
        quick, after, by_line = [], blocks.Blocks.after, outcome()
        monkeypatch.setattr(blocks, "_SMALLEST_BLOCK", 1)
        monkeypatch.setattr(blocks, "_BLOCK", 4000)
        monkeypatch.setattr(blocks.Blocks, "after", spy)
        np.testing.assert_equal(outcome(), by_line)
        return quick

    return read


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_body_is_read_by_blocks(both_ways, name):
    assert both_ways(PLAIN[name]) == list(range(1002, COUNT + 2))


@pytest.mark.parametrize("line", ODDITIES)
@pytest.mark.parametrize("place", [1300, COUNT + 1])
@pytest.mark.parametrize("name", ["numbers", "devices"])
def test_anything_odd_is_left_to_the_reader_by_line(both_ways, name, line, place):
    lines = PLAIN[name].splitlines()
    lines.insert(place, line + ",5" * (name == "devices" and line.count(",") == 2))
    assert len(both_ways("\n".join(lines) + "\n")) > 100


@pytest.mark.parametrize("odd", ["", "0,1"], ids=["a blank line", "a header of numbers"])
def test_blocks_resume_after_an_oddity(both_ways, odd):
    lines = pd.DataFrame(np.tile(NOISE, (2, 1))).to_csv(index=False).splitlines()
    lines.insert(1200, odd)
    quick = both_ways("\n".join(lines) + "\n")
    assert 1201 not in quick and quick[-1] == len(lines)


@pytest.mark.parametrize("clock", ["seconds", "dates", None])
def test_both_sides_of_the_benchmark_find_its_change(tmp_path, clock):
    speed_files.write(path := tmp_path / "log.csv", 3, clock, rows=12_000)
    assert speed_files.by_command(path) == speed_files.by_parts(path) > 0


def test_a_fault_after_blocks_is_given_its_own_line(tmp_path):
    rows = "".join(f"{n / 50},{x}\n" for n, x in enumerate(np.resize(NOISE, 60_000)))
    (tmp_path / "file").write_text(f"# pump\ntime,x\n{rows}1200,oops\n")
    with pytest.raises(InputError, match="line 60003, column 'x'"):
        read_paths(tmp_path / "file")
