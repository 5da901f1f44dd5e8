import io
import re

import pytest

from streamcp.cli.tables import EventTable
from tests.events import change_at


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    """Call it inside the test: pytest swaps stdout between a test's set-up and its body."""
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def attach(columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.setattr("sys.stdout", screen := Terminal())
        return screen

    return attach


def without_styles(text):
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def test_a_row_appears_at_once_under_one_header(capsys):
    table = EventTable(["phone-7"])
    table.add(change_at(1228, rate=50, stream="phone-7", mode=(0, 1, True)))
    assert capsys.readouterr().out.splitlines() == [
        "STREAM    SAMPLE        TIME  95% INTERVAL   SIZE  KIND     MODE    CHANNELS",
        "phone-7    1,228     24.56 s       ±0.04 s    3.0  step     1 new   x 0 -> 3",
    ]
    table.add(change_at(90, stream="phone-7", kind="gradual", mode=(1, 0, False)))
    table.add(change_at(95, stream="phone-7"))  # As version 0.1 published it.
    assert capsys.readouterr().out.splitlines() == [
        "phone-7       90           -    ±2 samples    3.0  gradual  0       x 0 -> 3",
        "phone-7       95           -    ±2 samples    3.0  step     -       x 0 -> 3",
    ]


def test_another_confidence_than_the_headers_is_named(capsys):
    table = EventTable()
    table.add(change_at(10))
    table.add(change_at(20, confidence=0.99))
    assert "±2 samples (99%)" in capsys.readouterr().out.splitlines()[2]


def test_streams_without_rows_say_why(capsys):
    table = EventTable()
    table.add(change_at(10, stream="busy"))
    capsys.readouterr()
    table.finish("busy", 500)
    table.finish("quiet", 12_000)
    table.finish("short", 1, enough_data=False)
    assert capsys.readouterr().out.splitlines() == [
        "quiet: no change in 12,000 samples",
        "short: too little data (1 sample)",
    ]


def test_names_stay_text(terminal):
    screen, name = terminal(200), "[red]a[/red] :smile:\x1b[2J\n\u202e\ud800"
    table = EventTable()
    table.add(change_at(10).model_copy(update={"stream": name}))
    table.add(change_at(10, channels={name[:-1]: (0, 1)}))
    table.finish(name + "2", 5)
    shown = without_styles(screen.getvalue())
    assert shown.count(r"[red]a[/red] :smile:\x1b[2J\n\u202e") == 3
    assert "\x1b" not in shown and shown.count("\n") == 4


@pytest.mark.parametrize("no_color", [False, True])
def test_colour_follows_no_color(terminal, monkeypatch, no_color):
    screen = terminal()
    if no_color:
        monkeypatch.setenv("NO_COLOR", "1")
    EventTable().add(change_at(10))
    assert bool(re.search(r"\x1b\[3\dm", screen.getvalue())) != no_color


@pytest.mark.parametrize(("columns", "shown"), [(40, 1), (102, 2), (200, 3)])
def test_channels_fit_the_terminal(terminal, columns, shown):
    screen = terminal(columns)
    EventTable().add(change_at(10, channels=dict.fromkeys("abcde", (0, 1))))
    assert screen.getvalue().count("->") == shown
    assert screen.getvalue().endswith(", ...\n")


def test_an_ascii_stdout_is_no_error(monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    EventTable().add(change_at(10, stream="größe"))
    assert re.search(rb"gr\\xf6\\xdfe.*~2 samples", out.buffer.getvalue())
