import pytest

from streamcp import describe
from streamcp.events import ChannelChange
from tests.events import change_at


@pytest.mark.parametrize(
    ("rate", "reach", "words"),
    [
        (None, (0, 0), "±0 samples"),
        (None, (1, 1), "±1 sample"),
        (None, (1, 1200), "-1/+1,200 samples"),
        (50, (2, 2), "±0.04 s"),
        (50, (25, 60), "-0.5/+1.2 s"),
        (1, (110, 110), "±110 s"),
        (1 / 60, (3, 3), "±3 min"),
        (1 / 86_400, (4, 4), "±4 d"),
    ],
)
def test_give_or_take(rate, reach, words):
    assert describe.give_or_take(change_at(5000, rate=rate, start=1.7e9, reach=reach)) == words


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (0.0213, 0.9149, "x 0.0213 -> 0.915"),
        (1e9, 1e9 + 3, "x 1000000000 -> 1000000003"),
        (101_325.2, 98_000.0, "x 101325 -> 98000"),
        (0.0, 3e-9, "x 0 -> 3e-09"),
        (0.0, 0.0, "x 0 -> 0"),
        (-1e308, 1e308, "x -1e+308 -> 1e+308"),
    ],
)
def test_a_movement_can_be_seen_at_any_scale(before, after, words):
    assert describe.movement(ChannelChange(name="x", before=before, after=after)) == words


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(1766300399.999, "2025-12-21 07:00:00.00Z"), (-3.5, "-3.50 s"), (1e300, "1e+300 s")],
)
def test_moment(seconds, words):
    assert describe.moment(seconds) == words
