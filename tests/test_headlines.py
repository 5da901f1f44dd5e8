"""The README's figures are those of the manual's tables."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def table(first_heading, *others):
    """The one table in docs/ with these headings, as {row's name: {heading: cell}}."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    found = []
    for lines in re.findall(r"(?:^\|.*\n)+", text, re.M):
        headings, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in lines.splitlines()
        )
        if headings[0] == first_heading and set(others) <= set(headings):
            found.append({row[0]: dict(zip(headings[1:], row[1:], strict=True)) for row in rows})
    (only,) = found
    return only


def span(rows, heading, digits):
    numbers = [float(row[heading]) for row in rows.values()]
    return f"{min(numbers):.{digits}f} to {max(numbers):.{digits}f}"


def coverage():
    rows = table("stream", "95% coverage")
    return f"{len(rows)} kinds of simulated step", span(rows, "95% coverage", 2)


def false_alarms():
    rows = table("false alarms")
    most = max(int(cell) for row in rows.values() for cell in row.values() if cell.isdecimal())
    return "false alarms", f"at most {most}"


def phones():
    rows = table("set", "F1", "modes")
    return f"{len(rows)} public sets of motion", span(rows, "F1", 2)


def pump():
    return "water pump", f"{float(table('set', 'preset', 'F1')['skab']['F1']):.2f}"


def speed():
    rows = table("samples a second", "batches / faster peer")
    batches, singly = (span(rows, f"{way} / faster peer", 1) for way in ("batches", "one a call"))
    return "speed", f"{batches} times in batches of 256; {singly} times one sample a call"


def faults():
    rows = table("Kafka", "faults").values()
    count, wrong = (sum(int(row[key]) for row in rows) for key in ("faults", "lost or repeated"))
    return f"{count} faults", str(wrong)


HEADLINES = [coverage, false_alarms, phones, pump, speed, faults]
SECTION = (ROOT / "README.md").read_text(encoding="utf-8").split("## Figures")[1].split("\n## ")[0]
ROWS = re.findall(r"^\| (.*) \| (.*) \|$", SECTION, re.M)[1:]


@pytest.mark.parametrize("headline", HEADLINES)
def test_a_headline_agrees_with_its_table(headline):
    words, figure = headline()
    assert [shown for what, shown in ROWS if words in what] == [figure], words


def test_every_headline_is_checked():
    assert len(ROWS) == len(HEADLINES)
