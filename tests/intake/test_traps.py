"""Calls that are easily made by mistake give the right result, a warning or a clear error."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamcp import Detector, InputError, detect, segment

X = np.random.default_rng(0).normal(size=600) + 4 * (np.arange(600) >= 200)
SECONDS = 1_772_618_400.0 + np.arange(600)
FRAME = pd.DataFrame({"x": X, "when": pd.to_datetime(SECONDS, unit="s", utc=True), "on": True})
ARROW = pa.Table.from_pandas(FRAME)


@pytest.mark.parametrize("times", [np.arange(600), SECONDS, FRAME["when"]])
def test_times_in_the_place_of_preliminary_are_times(times):
    with pytest.warns(UserWarning, match="times="):
        events = segment(X, times)
    assert events == segment(X, times=times)
    assert [event.index for event in events] == [200]


@pytest.mark.parametrize("flat", [X, X.tolist(), pd.Series(X), FRAME["x"][:50]])
def test_a_long_first_sample_is_pointed_out(flat):
    with pytest.warns(UserWarning, match="one sample"):
        Detector().update(flat)


def test_wide_samples_that_are_plainly_meant_pass_in_silence():
    names = [f"c{n}" for n in range(600)]
    with warnings.catch_warnings(action="error"):
        Detector().update(X[None])
        Detector().update(X[:12])
        Detector().update(pd.Series(X, names))
        Detector().update(dict(zip(names, X, strict=True)))
        Detector(channels=names).update(X)


@pytest.mark.parametrize("column", [FRAME["x"], pl.Series("x", X), ARROW["x"], pa.array(X)])
def test_a_column_is_one_channel(column):
    detector = Detector()
    events = detector.update(column[:150]) + detector.update(column[150:])
    assert [event.index for event in events] == [200]


@pytest.mark.parametrize("find", [detect, segment])
def test_a_recording_that_runs_backwards_is_refused(find):
    with pytest.raises(InputError, match="newest to the oldest"):
        find(X, times=SECONDS[::-1])


@pytest.mark.parametrize("size", [1, 600])
@pytest.mark.parametrize("step", [0.01, 1, 60])
def test_a_stream_that_runs_backwards_is_pointed_out(size, step):
    detector, times = Detector(), SECONDS[0] - step * np.arange(600)
    with pytest.warns(UserWarning, match="backwards"):
        for start in range(0, 600, size):
            detector.update(X[start : start + size, None], times[start : start + size])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.assign(when=FRAME["when"].dt.tz_convert("Asia/Tokyo")),
        FRAME.assign(due=pd.Timestamp(0)).rename(columns={"when": "time"}).iloc[:, [3, 0, 1, 2]],
        ARROW,
        ARROW.to_batches()[0],
        pl.from_arrow(ARROW),
        pl.from_arrow(ARROW).lazy(),
    ],
    ids=lambda frame: type(frame).__module__,
)
def test_a_column_of_dates_holds_the_times(frame):
    assert detect(frame) == detect({"x": X, "on": np.ones(600)}, SECONDS) != []


def test_nulls_are_missing_and_text_is_named():
    holed = [None if n % 50 == 0 else x for n, x in enumerate(X.tolist())]
    expected = detect({"x": holed})
    assert detect(pl.DataFrame({"x": holed})) == detect(pa.table({"x": holed})) == expected
    with pytest.raises(InputError, match="'a' in channel 'label'"):
        detect(pl.DataFrame({"x": [1.0], "label": ["a"]}))


def test_an_array_that_only_looks_like_a_frame_is_an_array():
    class Labelled:
        def to_numpy(self):
            return X[:, None]

        def __array__(self, dtype=None, copy=None):
            return X[:, None]

    assert detect(Labelled()) == detect(X)


@pytest.mark.parametrize(
    "clock",
    [
        {"time": SECONDS},
        {"timestamp": 1000 * SECONDS},
        {"uptime": SECONDS % 1e4, "read_at": SECONDS},
    ],
)
def test_a_recordings_numeric_time_is_its_time_as_in_a_file(clock):
    frame = pd.DataFrame({"x": X} | clock)
    assert detect(frame) == detect(frame, SECONDS) == detect({"x": X}, SECONDS)


def test_a_response_time_is_a_channel_and_a_label_is_pointed_out():
    assert detect({"time": X, "y": X[::-1]})[0].channels[0].name == "time"
    with pytest.warns(UserWarning, match="'device_id' is watched, but .* label"):
        detect(pd.DataFrame({"x": X, "device_id": np.arange(600) % 2}))
