"""Print five days of a simulated thermometer as CSV, and its true changes on stderr.

python examples/record_sensor.py > sensor.csv

It drifts, and follows the day. Both move it further than the step that is to be found.
"""

import sys

import numpy as np

START, EVERY = np.datetime64("2026-03-02T00:00"), np.timedelta64(5, "m")
DAY = 288  # Samples.
STEP_AT, RAMP_AT, RAMP_LENGTH = 600, 1150, 60

if __name__ == "__main__":
    sample = np.arange(5 * DAY)
    times = START + EVERY * sample
    normal = 60 + 0.4 * sample / DAY + 0.8 * np.sin(2 * np.pi * sample / DAY)
    step = 1.2 * (sample >= STEP_AT)
    ramp = 5 * np.clip((sample - RAMP_AT) / RAMP_LENGTH, 0, 1)
    noise = np.random.default_rng(0).normal(0, 0.2, len(sample))

    print(
        f"A step of +1.2 at {times[STEP_AT]}; a ramp of +5 from {times[RAMP_AT]}", file=sys.stderr
    )
    print("time,temperature")
    for time, value in zip(times, normal + step + ramp + noise, strict=True):
        print(f"{time}Z,{value:.2f}")
