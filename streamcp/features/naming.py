"""What the names of channels, and the `sensors` setting, say of their sensors."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from streamcp.intake.names import matches, words_of
from streamcp.sensor_settings import ACCELERATIONS, ROTATIONS, Role, read_statement

# The first that is found in a name's words counts. Letters are those of ax, gFx, wx and mx.
_ROLES = {
    Role.GYROSCOPE: r"gyr|rotation ?rate|\bang(ular)? ?(vel|rate|speed)|\b(rad |deg |dp)s\b|^w$",
    Role.MAGNETOMETER: r"\bmag|magnet|compass|\b[μu] ?t\b|gauss|^m$",
    Role.LINEAR: r"\b(lin|linear|user|body|free) ?acc",
    Role.GRAVITY: r"^(?!.*acc).*\bgrav",
    Role.ACCELEROMETER: r"acc|\bm s ?2\b|^(a|g ?f)$",
    Role.IGNORE: r"\bori|euler|quat|\bangle|attitude|\bpos|rotation ?vec",
}
_UNITS = {
    r"m/s(\^?2|/s)|m_?s-?2|mps2": ACCELERATIONS["m/s2"],
    r"[(\[]mg[)\]]|_mg$": ACCELERATIONS["mg"],
    r"[(\[]g[)\]]|_g$": ACCELERATIONS["g"],
    r"rad[/_ ]?s": ROTATIONS["rad/s"],
    r"(deg|°)[/_ ]?s|(?<!m)dps": ROTATIONS["deg/s"],
}
_LONGEST_NAME = 200  # Only a name's end is judged, which bounds the time taken.


class Group(NamedTuple):
    """The three axes of a sensor, or one channel, and what is known of them without data."""

    channels: tuple[int, ...]
    role: Role | None = None
    unit: float | None = None
    zero: float = 0.0
    is_stated: bool = False
    words: frozenset[str] = frozenset()
    """Those that the axes' names share."""


@lru_cache(maxsize=64)
def named_groups(names: tuple[str, ...], statements: tuple[str, ...]) -> tuple[Group, ...]:
    """Every channel in one group. Of two statements on a channel, the first counts."""
    free, groups = dict(enumerate(names)), []
    for patterns, role, unit, zero in map(read_statement, statements):
        own = {
            place: free.pop(place)
            for pattern in patterns
            for place in [place for place, name in free.items() if matches(name, pattern)]
        }
        triads = _triads(own) if role not in (Role.OTHER, Role.IGNORE) else []
        rest = _outside(triads, own)
        if role not in (Role.OTHER, Role.IGNORE) and len(rest) % 3 == 0:
            triads, rest = triads + in_threes(rest), []
        alone = Role.OTHER if role < Role.OTHER else role
        stated = [one._replace(role=role) for one in triads]
        stated += [Group((place,), alone) for place in rest]
        groups += [one._replace(unit=unit or one.unit, zero=zero, is_stated=True) for one in stated]
    triads = _triads(free)
    singles = [Group((place,), unit=_unit(free[place])) for place in _outside(triads, free)]
    return (*groups, *triads, *singles)


def in_threes(channels: Sequence[int]) -> list[Group]:
    """Neighbours as the axes of sensors."""
    return [Group(tuple(channels[first : first + 3])) for first in range(0, len(channels), 3)]


def _outside(groups: Iterable[Group], channels: Iterable[int]) -> list[int]:
    taken = {place for group in groups for place in group.channels}
    return [place for place in channels if place not in taken]


def _triads(names: dict[int, str]) -> list[Group]:
    """Three names that differ only in x, y and z, or, if they name a sensor, in a digit."""
    axes: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for place, whole in names.items():
        name = whole[-_LONGEST_NAME:]
        for mark in re.finditer(r"[xyzXYZ0-4]", name):
            axes[name[: mark.start()], name[mark.end() :]][mark[0].lower()] = place
    triads, taken = [], set[int]()
    for marks in ("xyz", "012", "123"):
        for (start, end), places in axes.items():
            if places.keys() != set(marks) or not taken.isdisjoint(places.values()):
                continue
            words = words_of(f"{start} {end}")
            role = next((r for r, sign in _ROLES.items() if re.search(sign, " ".join(words))), None)
            if marks == "xyz" or role is not None:
                channels = tuple(places[mark] for mark in marks)
                triads.append(Group(channels, role, _unit(start + end), words=frozenset(words)))
                taken.update(channels)
    return sorted(triads, key=lambda group: min(group.channels))


def _unit(name: str) -> float | None:
    text = unicodedata.normalize("NFKC", name[-_LONGEST_NAME:]).lower().rstrip("_ ")
    return next((unit for sign, unit in _UNITS.items() if re.search(sign, text)), None)
