from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamcp import InputError
from streamcp.intake.samples import read_samples

TABLE = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
HOLED = np.array([[1.0, 2.0], [3.0, np.nan], [5.0, 6.0]])
NAMES = ("x", "y")
START = datetime(2026, 12, 21, 7, 0, 24, 500_000)
MOMENTS = [START + timedelta(seconds=step) for step in range(3)]
SECONDS = 1797836424.5 + np.arange(3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_ready_array_is_not_copied(dtype):
    samples = TABLE.astype(dtype)
    values, times, names = read_samples(samples, SECONDS, width=2)
    assert values is samples
    assert times is SECONDS
    assert names is None


@pytest.mark.parametrize(
    "samples",
    [
        *(TABLE.astype(dtype) for dtype in ("i1", "u8", "f2", ">f4", ">f8", "g", object)),
        np.asfortranarray(TABLE),
        np.repeat(TABLE, 2, axis=1)[:, ::2],
        np.frombuffer(TABLE.tobytes()).reshape(3, 2),
        TABLE.tolist(),
        list(TABLE),
        [[Decimal(1), 2], (3, 4), [5, 6]],
        pd.DataFrame(TABLE),
        pd.DataFrame(TABLE[:, ::-1], columns=["y", "x"]),
        [{"x": 1, "y": 2}, {"y": 4, "x": 3}, {"x": 5, "y": 6}],
        {"y": [2, 4, 6], "x": np.array([1, 3, 5])},
        np.array([(2, 1), (4, 3), (6, 5)], dtype=[("y", "i4"), ("x", "f4")]),
    ],
)
def test_every_form_gives_the_same_table(samples):
    values, times, names = read_samples(samples, channels=NAMES)
    assert_array_equal(values, TABLE)
    assert values.dtype in (np.float32, np.float64)
    assert values.flags.carray
    assert (times, names) == (None, NAMES)


@pytest.mark.parametrize(
    "samples",
    [
        [[1, 2], [3, None], [5, 6]],
        np.ma.masked_equal(np.asfortranarray(TABLE.astype(int)), 4),
        pd.DataFrame(HOLED, columns=NAMES).astype("Int64"),
        [{"x": 1, "y": 2}, {"x": 3}, {"x": 5, "y": 6}],
    ],
)
def test_missing_values_become_nan(samples):
    values, _, _ = read_samples(samples)
    assert_array_equal(values, HOLED)
    assert values.flags.carray


def test_a_dict_may_lack_a_known_channel():
    assert_array_equal(read_samples({"y": 2}, channels=NAMES)[0], [[np.nan, 2]])


@pytest.mark.parametrize("flat", [[1, 2, 3], np.array([1.0, 2, 3]), pd.Series([1, 2, 3])])
def test_flat_input_is_one_sample_or_one_channel(flat):
    assert read_samples(flat)[0].tolist() == [[1, 2, 3]]
    assert read_samples(flat, flat_is_channel=True)[0].tolist() == [[1], [2], [3]]


def test_a_frame_its_rows_and_its_columns_bring_names_and_times():
    frame = pd.DataFrame(TABLE, columns=NAMES, index=pd.DatetimeIndex(MOMENTS))
    for part, expected in [
        (frame, (TABLE, SECONDS, NAMES)),
        (frame.iloc[1], (TABLE[1:2], SECONDS[1:2], NAMES)),
        (frame["y"], (TABLE[:, 1:], SECONDS, ("y",))),
    ]:
        np.testing.assert_equal(read_samples(part), expected)
    assert read_samples(frame, [7, 8, 9])[1].tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    "times",
    [
        SECONDS.tolist(),
        SECONDS[:, None],
        MOMENTS,
        [m.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=2))) for m in MOMENTS],
        [moment.isoformat() + "Z" for moment in MOMENTS],
        np.array(MOMENTS, dtype="M8[ms]"),
        np.array(MOMENTS, dtype="M8[ns]"),
        pd.DatetimeIndex(MOMENTS, tz="UTC").tz_convert("Asia/Tokyo"),
        pd.Series(pd.DatetimeIndex(MOMENTS, tz="UTC").tz_convert("Asia/Tokyo")),
        list(pd.DatetimeIndex(MOMENTS)),
        pd.to_timedelta(SECONDS, unit="s"),
    ],
)
def test_every_form_of_time_gives_the_same_seconds(times):
    assert_array_equal(read_samples(TABLE, times)[1], SECONDS)


@pytest.mark.parametrize(
    "times",
    [
        [MOMENTS[0], None, MOMENTS[2]],
        pd.DatetimeIndex([MOMENTS[0], None, MOMENTS[2]]),
        np.ma.array(SECONDS, mask=[0, 1, 0]),
        np.ma.array(np.array(MOMENTS, dtype="M8[ns]"), mask=[0, 1, 0]),
    ],
)
def test_a_missing_time_becomes_nan(times):
    assert_array_equal(read_samples(TABLE, times)[1], [SECONDS[0], np.nan, SECONDS[2]])


@pytest.mark.parametrize("empty", [[], np.empty(0), np.empty((0, 7)), pd.DataFrame()])
def test_no_rows_are_no_error(empty):
    assert read_samples(empty, width=2)[0].shape == (0, 2)


@pytest.mark.parametrize(
    ("samples", "known", "message"),
    [
        (TABLE, {"width": 5}, r"got 2 channels .* expected 5"),
        ([1, 2, 3], {"width": 1}, r"expected 1; .* shape \(n, 1\)"),
        (np.empty((3, 0)), {}, "got 0 channels .* at least 1"),
        (np.zeros((2, 3, 4)), {}, r"\(2, 3, 4\); expected \(samples, channels\)"),
        ([[1, 2], [3]], {}, "rows of 1, 2 values"),
        ([[1, "2"]], {}, "the text '2'; expected a number"),
        ("hello", {}, "the text 'hello'"),
        (None, {}, "got None"),
        ([1j], {}, "complex"),
        ([10**5000], {}, "integer of 16610 bits"),
        (pd.DataFrame({"x": [1], "label": ["walk"]}), {}, "'walk' in channel 'label'"),
        ([{"at": START, "x": 1}], {}, "channel 'at'.*`times`"),
        ({"x": 1, "z": 2}, {"channels": NAMES}, "unknown: 'z'; missing: 'y'"),
        (pd.DataFrame({"x": [1]}), {"channels": NAMES}, "got 1 .* expected 2 .* missing: 'y'"),
        (pd.DataFrame([[1, 2, 3]], columns=list("yxx")), {"channels": tuple("xxy")}, "repeated"),
        ([{"x": 1}, [2]], {}, "among dicts"),
        (TABLE, {"times": [1, 2]}, "got 2 times for 3 samples"),
        (TABLE, {"times": ["noon"] * 3}, "the text 'noon' as a time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_what_came_and_what_was_expected(samples, known, message):
    with pytest.raises(InputError, match=message):
        read_samples(samples, **known)


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=2) | st.datetimes(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xyz"), inner),
    max_leaves=8,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(ANYTHING, st.none() | ANYTHING, st.sampled_from([None, NAMES]))
def test_anything_gives_a_table_or_an_input_error(samples, times, channels):
    try:
        values, seconds, names = read_samples(samples, times, channels)
    except InputError:
        return
    assert values.ndim == 2
    assert seconds is None or seconds.shape == (len(values),)
    assert names is None or len(names) == values.shape[1]
