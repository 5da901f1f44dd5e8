"""The features of one window of a sensor's points, in g or radians a second.

Each is softened by `still`, so that movement well below it, which is fidgeting, hardly shows.
"""

import math

from streamcp.kernels.compiled import Floats, step

# The moments of a channel's window. MOVES is the mean squared difference of successive points.
MEAN, VARIANCE, MOVES, REPEATS, MOMENTS = range(5)

(
    LEVEL,
    DEVIATION,
    SKEW,
    LOW,
    ROUGHNESS,
    SHARE,  # This and the rest need three axes.
    CORRELATION,
    LEAD,
    LONG_LEAD,
    BOUNCE,
    MAGNITUDE,  # This and the next are one for a sensor.
    TURN,
    KINDS,
) = range(13)

# The columns of a table of sensors. The channels come first, with -1 for those that it lacks.
UNIT, ZERO, STILL, BESIDE, SENSOR_SIZE = range(3, 8)

# Like the weights in layout.py, these were chosen on the recordings of docs/activity.md.
_LEADS = (3 / 64, 7 / 64)  # In windows: about an eighth and a quarter of a step.
_ROUGHNESS_GAIN = 4 / 64**2  # Makes the moves of a brisk walk as large as its deviation.
FULL_TURN = 0.3
"""In radians a second. A sharp corner counts for no more than walking in a circle."""


@step
def centre(points: Floats, moments: Floats, channel: int) -> None:
    """Take the mean out of a window's points, and write its moments."""
    count, mean, variance, moves, repeats = len(points), 0.0, 0.0, 0.0, 0
    for value in points:
        mean += value
    mean /= count
    last = points[0]
    for t in range(count):
        move, last = points[t] - last, points[t]
        points[t] -= mean
        variance, moves, repeats = variance + points[t] ** 2, moves + move**2, repeats + (move == 0)
    moments[MEAN, channel], moments[VARIANCE, channel] = mean, variance / count
    moments[MOVES, channel], moments[REPEATS, channel] = moves / (count - 1), repeats / count


@step
def describe_sensor(
    sensors: Floats, place: int, window: Floats, moments: Floats, sizes: Floats, features: Floats
) -> None:
    """Write a sensor's (kinds, axes) features from the centred `window` of all channels.

    `sizes` receives the length of its vector, centred, for the sensors beside it, which follow.
    """
    sensor, length = sensors[place], window.shape[1]
    per_unit, still = 1 / sensor[UNIT], sensor[STILL]
    axes = 3 if sensor[1] >= 0 else 1
    total = 0.0
    for axis in range(axes):
        channel = int(sensor[axis])
        for t in range(length):
            window[channel, t] *= per_unit
        variance = moments[VARIANCE, channel] * per_unit**2
        total, softened = total + variance, variance + still**2
        moves = moments[MOVES, channel] * per_unit**2 * _ROUGHNESS_GAIN * length**2
        third_moment, low = _skew_and_low(window[channel])
        features[LEVEL, axis] = (moments[MEAN, channel] - sensor[ZERO]) * per_unit
        features[DEVIATION, axis] = 0.5 * math.log(softened)
        features[SKEW, axis] = third_moment / (math.sqrt(variance) + 2 * still) ** 3
        features[LOW, axis] = 0.5 * math.log((low + still**2) / softened)
        features[ROUGHNESS, axis] = 0.5 * math.log((moves + still**2) / softened)
    if axes == 1:
        return
    for axis in range(3):
        other = (axis + 1) % 3
        one, following = window[int(sensor[axis])], window[int(sensor[other])]
        per_size = math.exp(-features[DEVIATION, axis] - features[DEVIATION, other])
        features[SHARE, axis] = features[DEVIATION, axis] - 0.5 * math.log(total / 3 + still**2)
        features[CORRELATION, axis] = _product(one, following) * per_size
        for kind in range(2):
            lag = max(int(_LEADS[kind] * length + 0.5), 1)
            features[LEAD + kind, axis] = _lead(one, following, lag) * per_size
    x, y, z, size = window[int(sensor[0])], window[int(sensor[1])], window[int(sensor[2])], 0.0
    for t in range(length):
        sizes[place, t] = math.sqrt(
            (x[t] + features[LEVEL, 0]) ** 2
            + (y[t] + features[LEVEL, 1]) ** 2
            + (z[t] + features[LEVEL, 2]) ** 2
        )
        size += sizes[place, t]
    for t in range(length):
        sizes[place, t] -= size / length
    features[MAGNITUDE, 0] = 0.5 * math.log(_product(sizes[place], sizes[place]) + still**2)


@step
def relate_to_gravity(
    sensor: Floats, window: Floats, bounce: Floats, accelerometer: Floats, features: Floats
) -> None:
    """Add what the features and the `bounce` of the accelerometer beside a gyroscope tell of it."""
    turn = gravity = 0.0
    for axis in range(3):
        per_size = math.exp(-features[DEVIATION, axis] - accelerometer[MAGNITUDE, 0])
        features[BOUNCE, axis] = _product(window[int(sensor[axis])], bounce) * per_size
        turn += features[LEVEL, axis] * accelerometer[LEVEL, axis]
        gravity += accelerometer[LEVEL, axis] ** 2
    features[TURN, 0] = FULL_TURN * math.tanh(turn / math.sqrt(gravity) / FULL_TURN)


@step
def _product(one: Floats, other: Floats) -> float:
    total = 0.0
    for t in range(len(one)):
        total += one[t] * other[t]
    return total / len(one)


@step
def _lead(one: Floats, other: Floats, lag: int) -> float:
    """The odd part of a cross-covariance: which way round the two axes trace their loop."""
    early, late, total = one[: len(one) - lag], one[lag:], 0.0
    other_early, other_late = other[: len(one) - lag], other[lag:]
    for t in range(len(early)):
        total += early[t] * other_late[t] - late[t] * other_early[t]
    return total / (2 * len(early))


@step
def _skew_and_low(points: Floats) -> tuple[float, float]:
    """The third moment, and the variance at one and two cycles by Goertzel's recursion."""
    count = len(points)
    once = 2 * math.cos(2 * math.pi / count)
    twice = once * once - 2
    cubes = last = before = last_twice = before_twice = 0.0
    for value in points:
        cubes += value * value * value
        last, before = value - before + once * last, last
        last_twice, before_twice = value - before_twice + twice * last_twice, last_twice
    power = last * last + before * before - once * last * before
    power += last_twice**2 + before_twice**2 - twice * last_twice * before_twice
    return cubes / count, 2 * max(power, 0.0) / count**2
