"""The roles and units of motion channels, and the `sensors` setting that states them."""

import math
from enum import IntEnum
from typing import NamedTuple


class Role(IntEnum):
    """What a sensor measures. The numbers are saved."""

    ACCELEROMETER = 0
    """With gravity."""
    LINEAR = 1
    """An accelerometer without gravity."""
    GRAVITY = 2
    GYROSCOPE = 3
    OTHER = 4
    """One channel, which is watched by itself."""
    MAGNETOMETER = 5
    """It is not watched, since it turns with every corner."""
    IGNORE = 6


ACCELERATIONS = {"g": 1.0, "m/s2": 9.80665, "mg": 1000.0}
"""What one g reads in each unit."""
ROTATIONS = {"rad/s": 1.0, "deg/s": math.degrees(1)}
"""What one radian a second reads."""
_LARGEST = 1e30


def units_of(role: Role) -> dict[str, float]:
    """The units that have a name."""
    return ACCELERATIONS if role < Role.GYROSCOPE else ROTATIONS if role == Role.GYROSCOPE else {}


class Statement(NamedTuple):
    """One entry of `sensors`."""

    patterns: list[str]
    role: Role
    unit: float | None
    zero: float


def read_statement(text: str) -> Statement:
    """Read NAMES=ROLE[:UNIT[:ZERO]], or raise `ValueError`.

    >>> read_statement("x|y|z=accelerometer:340:2048")[1:]
    (<Role.ACCELEROMETER: 0>, 340.0, 2048.0)
    """
    names, _, meaning = text.rpartition("=")
    word, *scale = (part.strip().lower() for part in meaning.split(":"))
    if not names or len(scale) > 2:
        raise ValueError("expected NAMES=ROLE[:UNIT[:ZERO]], as in gyro_*=gyroscope:deg/s")
    if word.upper() not in Role.__members__:
        raise ValueError(f"expected one of the roles {', '.join(r.name.lower() for r in Role)}")
    role, patterns = Role[word.upper()], [name.strip() for name in names.split("|")]
    if not scale:
        return Statement(patterns, role, None, 0.0)
    units = units_of(role)
    unit = units.get(scale[0].replace("^", "").replace("²", "2")) or _number(scale[0])
    zero = _number(scale[1]) if scale[1:] else 0.0
    if not 1 / _LARGEST <= unit <= _LARGEST:
        raise ValueError(f"expected as the unit {' or '.join([*units, 'a positive number'])}")
    if not abs(zero) <= _LARGEST:
        raise ValueError("expected a number as the zero")
    return Statement(patterns, role, unit, zero)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
