"""Guess each sensor's role, unit and zero from its name and from glimpses of its data.

Gravity gives an accelerometer's unit, and an accelerometer gives that of the sensors beside it.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from statistics import median
from typing import NamedTuple

from streamcp.features.glimpses import Vector, are_slow
from streamcp.features.naming import Group, in_threes
from streamcp.kernels.compiled import Floats
from streamcp.sensor_settings import ACCELERATIONS, ROTATIONS, Role

# All were read off the recordings of docs/activity.md, with a wide margin.
_SAME_LENGTH = 1.25  # A ratio.
_STEADY, _STEADY_IF_SHORT = 0.3, 0.1  # The spread of gravity's length over the glimpses.
_SHORT, _FEWEST_IF_SHORT = 0.5, 4  # A shorter mean may be the bias of a sensor at rest.
_OFFSET_CONE = math.cos(math.radians(20))  # An offset of twice g or more keeps within this.
_MOVING = 0.1  # In g.
_OFFSET = 2.0  # In units: no gyroscope has such a bias, and no body keeps turning so fast.


class _Scale(NamedTuple):
    """How a sensor without gravity reads on a body, in g or radians a second."""

    per_g: float
    """Its usual deviation, for each g of the accelerometer's."""
    latitude: float
    """The factor by which a named unit may seem to be off."""
    most: float
    """Its largest deviation."""
    units: tuple[float, ...]


_SCALES = {
    Role.GYROSCOPE: _Scale(3.0, 7.5, 15.0, tuple(ROTATIONS.values())),
    Role.LINEAR: _Scale(1.0, 3.0, 2.5, tuple(ACCELERATIONS.values())),
}


class Sensor(NamedTuple):
    """Three axes or one channel. A reading is `zero` plus `unit` times g, or radians a second."""

    channels: tuple[int, ...]
    role: Role
    unit: float = 1.0
    zero: float = 0.0
    beside: int = -1
    """The first channel of the accelerometer in the same device."""
    is_doubtful: bool = False


def guess_sensors(named: Sequence[Group], glimpses: Floats, watches_all: bool) -> list[Sensor]:
    """The sensors, by role. Without a motion sensor, or with `watches_all`, none is left out."""
    sensors = _motion_sensors(named, glimpses)
    if not any(one.role < Role.OTHER for one in sensors) and (by_place := _placed(named, glimpses)):
        placed = _motion_sensors(by_place, glimpses)
        sensors = placed if any(one.role == Role.ACCELEROMETER for one in placed) else sensors
    leaves_out = not watches_all and any(one.role < Role.OTHER for one in sensors)
    stated = {group.channels for group in named if group.is_stated}
    sensors = [o for o in sensors if leaves_out or o.role < Role.OTHER or o.channels in stated]
    taken = {channel for one in sensors for channel in one.channels}
    for group in named:
        role = Role.IGNORE if leaves_out else Role.OTHER
        role = group.role if group.is_stated and group.role is not None else role
        sensors += [
            Sensor((channel,), role, group.unit or 1.0, group.zero)
            for channel in group.channels
            if channel not in taken
        ]
    return sorted(sensors, key=lambda one: (one.role, min(one.channels)))


def _placed(named: Sequence[Group], glimpses: Floats) -> list[Group]:
    """Where names do not tell the axes, they are neighbours, once slow channels are left out."""
    free = [one.channels[0] for one in named if len(one.channels) == 1 and not one.is_stated]
    is_slow = are_slow(glimpses)
    lively = [channel for channel in free if not is_slow[channel]]
    channels = free if len(free) % 3 == 0 and (len(lively) % 3 or not lively) else lively
    spare = len(channels) % 3  # These lie together, wherever that leaves the most gravity.
    ways = [
        in_threes(channels[:at] + channels[at + spare :])
        for at in range(len(channels) - spare, -1 if spare else len(channels) - 1, -3)
    ]
    vectors = {one: Vector(glimpses, one.channels) for one in set(chain(*ways))}
    fits = {one: _like_gravity(vector) for one, vector in vectors.items()}
    best = max(ways, key=lambda way: sum(fits[one] for one in way))
    if not best or (spare and not any(fits[one] for one in best)):
        return []
    return [one for one in named if len(one.channels) == 3] + best


def _like_gravity(vector: Vector) -> float:
    """From 1, for a vector that is always as long as gravity in a named unit, down to 0."""
    unit = _named_gravity(vector.length)
    if unit is None or not _is_steady(vector):
        return 0.0
    return 1 - abs(math.log(vector.length / unit)) - vector.spread


def _motion_sensors(groups: Iterable[Group], glimpses: Floats) -> list[Sensor]:
    vectors = {one: Vector(glimpses, one.channels) for one in groups if len(one.channels) == 3}
    roles = _roles(vectors)
    found: dict[Group, Sensor] = {}
    for group in sorted(vectors, key=roles.__getitem__):  # Accelerometers come first.
        role, vector = roles[group], vectors[group]
        if role in _SCALES:
            references = [one for one in found if roles[one] in (Role.ACCELEROMETER, Role.LINEAR)]
            peers = [one for one in vectors if roles[one] == role]
            if beside := _same_device(group, peers.index(group), references, roles):
                found[group] = _by_reference(group, role, vector, found[beside], vectors[beside])
            else:
                found[group] = _by_size(group, role, vector)
        elif role < Role.OTHER:
            found[group] = _by_gravity(group, role, vector)
        else:
            found[group] = Sensor(group.channels, role, is_doubtful=group.role is None)
    return list(found.values())


def _roles(vectors: dict[Group, Vector]) -> dict[Group, Role]:
    roles = {group: group.role for group in vectors if group.role is not None}
    steady = [group for group, vector in vectors.items() if _is_steady(vector)]
    for group, role in roles.items():
        if role == Role.ACCELEROMETER and not group.is_stated and not _feels(group, vectors[group]):
            roles[group] = Role.LINEAR

    def likeness(group: Group) -> tuple[bool, bool, float]:
        length = vectors[group].length
        return group in roles, _named_gravity(length) is not None, length

    # The likeliest accelerometer tells how long gravity is. Another steady vector is a field.
    candidates = [one for one in steady if roles.get(one, Role.ACCELEROMETER) == Role.ACCELEROMETER]
    gravity = vectors[max(candidates, key=likeness)].length if candidates else math.nan
    for group in vectors.keys() - roles.keys():
        vector = vectors[group]
        is_field = vector.length >= vector.peak and (group in steady or vector.length >= _SHORT)
        roles[group] = Role.MAGNETOMETER if is_field else Role.GYROSCOPE
        if group in steady and _is_near(vector.length, gravity, _SAME_LENGTH):
            roles[group] = Role.ACCELEROMETER
    return roles


def _feels(group: Group, vector: Vector) -> bool:
    """Whether an accelerometer feels gravity."""
    return _is_steady(vector) and vector.length > _SHORT * (group.unit or 0.0)


def _is_steady(vector: Vector) -> bool:
    if vector.length >= _SHORT:
        return vector.spread < _STEADY and vector.length > vector.peak / 4
    is_long = vector.length > vector.peak / 2 and len(vector.lengths) >= _FEWEST_IF_SHORT
    return is_long and vector.spread < _STEADY_IF_SHORT


def _is_near(one: float, other: float, ratio: float) -> bool:
    return other / ratio <= one <= other * ratio


def _named_gravity(length: float) -> float | None:
    return next((g for g in ACCELERATIONS.values() if _is_near(length, g, _SAME_LENGTH)), None)


def _by_gravity(group: Group, role: Role, vector: Vector) -> Sensor:
    if group.unit and (group.is_stated or _is_near(vector.length, group.unit, 2.0)):
        return Sensor(group.channels, role, group.unit, group.zero)
    unit = _named_gravity(vector.length)
    on_diagonal = all(sum(m) > _OFFSET_CONE * 3**0.5 * math.hypot(*m) for m in vector.means)
    if on_diagonal and unit in (None, ACCELERATIONS["mg"]):
        # A device mostly has one axis near the vertical, so two of the three read about zero.
        zero = _middle(vector)
        if length := median(math.dist(mean, [zero] * 3) for mean in vector.means):
            return Sensor(group.channels, role, length, zero, is_doubtful=True)
    is_doubtful = unit is None and group.role is None
    return Sensor(group.channels, role, unit or vector.length or 1.0, is_doubtful=is_doubtful)


def _middle(vector: Vector) -> float:
    return float(median(axis for mean in vector.means for axis in mean))


def _same_device(
    group: Group, rank: int, references: list[Group], roles: dict[Group, Role]
) -> Group | None:
    """The accelerometer with the most words in common, or else the one of the same rank."""
    others = [one for one in references if roles[one] == Role.ACCELEROMETER]
    others = others or [one for one in references if roles[group] == Role.GYROSCOPE]
    return max(
        others,
        key=lambda one: (len(one.words & group.words), -abs(others.index(one) - rank)),
        default=None,
    )


def _by_reference(group: Group, role: Role, vector: Vector, other: Sensor, seen: Vector) -> Sensor:
    pairs = [
        (own, reference / other.unit)
        for own, reference in zip(vector.deviations, seen.deviations, strict=True)
        if own > 0 and reference > 0
    ]
    if not pairs:
        sensor = _by_size(group, role, vector)._replace(is_doubtful=False)
    else:
        scale, pairs = _SCALES[role], [pair for pair in pairs if pair[1] > _MOVING] or pairs
        rough = max(median(own / reference for own, reference in pairs) / scale.per_g, 1.0)
        named = (unit for unit in scale.units if _is_near(rough, unit, scale.latitude))
        sensor = _in_unit(group, role, vector, next(named, rough), is_doubtful=False)
    return sensor._replace(beside=other.channels[0] if other.role == Role.ACCELEROMETER else -1)


def _by_size(group: Group, role: Role, vector: Vector) -> Sensor:
    """With nothing to compare it to, take the first unit in which a body could move so."""
    scale = _SCALES[role]
    named = (unit for unit in scale.units if vector.peak <= scale.most * unit)
    unit = next(named, vector.peak / scale.per_g)
    return _in_unit(group, role, vector, unit, is_doubtful=group.unit is None)


def _in_unit(group: Group, role: Role, vector: Vector, unit: float, is_doubtful: bool) -> Sensor:
    zero, unit = _middle(vector), group.unit or unit
    if (group.is_stated and group.unit) or abs(zero) < _OFFSET * unit:
        zero = group.zero
    return Sensor(group.channels, role, unit, zero, is_doubtful=is_doubtful)
