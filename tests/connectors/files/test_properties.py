"""Any file gives samples or an InputError, and a table that pandas writes is read back."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp import InputError
from tests.connectors.damage import damaged, json_values
from tests.connectors.files import test_delimited, test_json_lines
from tests.connectors.files.reader import read_paths
from tests.connectors.files.test_arrays import FRAME, npy
from tests.connectors.files.test_clocks import dated, timed
from tests.marks import without_warnings

pytestmark = without_warnings
TEXTS = [
    *test_delimited.FORMS.values(),
    *test_json_lines.FORMS.values(),
    *(dated("time", spelling) for spelling in ("%FT%TZ", "%d %b %Y %T", "%m/%d/%y %r", "%M:%S.0")),
    dated("Date;Time", "%d.%m.%Y;%T"),
    dated("year;month;day;hour", "%Y;%m;%d;%H"),
    timed("device,sec,nanosec", lambda i: f"{'ab'[i % 2]},{i},5"),
]
TYPED = [
    npy(FRAME.to_numpy()[:4]),
    npy(np.ones(3, [("time", "M8[ms]"), ("device", "U2"), ("x", "f4")])),
    FRAME[:4].assign(v=[[1.0, 2.0]] * 4, t=pd.Timestamp(2026, 1, 1)).to_parquet(compression=None),
]
FILES = [(one.encode() if isinstance(one, str) else one)[:600] for one in TEXTS]
SETTINGS = [
    *[{}] * 8,
    *({"header": True}, {"header": False}, {"skip_rows": 1}, {"encoding": "utf-16"}),
    *({"separator": ";"}, {"decimal": "comma"}, {"date_order": "ymd"}, {"time_unit": "excel"}),
    *({"time_column": "1"}, {"stream_column": "0"}, {"channels": ["0"]}, {"exclude": ["x"]}),
]
CELLS = [
    "",
    " ",
    "-",
    "0",
    "1",
    "1,5",
    "1e308",
    "x",
    "time",
    "Total",
    "12:30",
    "2026-03-14",
    '"',
    "#",
]
grids = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)).encode(),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
documents = st.lists(json_values.map(json.dumps), max_size=3).map("\n".join).map(str.encode)


def read(content, **told):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file").write_bytes(content)
        return read_paths(path, **told)


@settings(max_examples=400)
@given(st.binary() | damaged(FILES) | damaged(TYPED) | grids | documents, st.sampled_from(SETTINGS))
def test_any_file_gives_whole_batches_or_a_short_error(content, told):
    try:
        streams = read(content, **told).streams
    except InputError as error:
        assert 0 < len(str(error)) < 1000
        return
    for batch in streams.values():
        rows, width = batch.values.shape
        assert rows > 0 < width
        assert batch.times is None or batch.times.shape == (rows,)
        assert batch.channels is None or len(set(batch.channels)) == len(batch.channels) == width


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(2, 40), st.integers(1, 4)),
    scale=st.sampled_from([1e-9, 1, 1e3, 1e9]),
    missing=st.sampled_from([0, 0.1]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    index=st.booleans(),
)
def test_what_pandas_writes_is_read_back(seed, shape, scale, missing, marks, encoding, index):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(shape) < missing, np.nan, rng.normal(0, scale, shape))
    frame = pd.DataFrame(values, columns=["a", "b, c", "T (°C)", 'x "raw"'][: shape[1]])
    frame.insert(0, "time", np.arange(shape[0]) / 4)
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=index)
    found = read(text.encode(encoding))
    assert (found.channels, found.times) == (tuple(frame.columns[1:]), frame["time"].tolist())
    np.testing.assert_array_equal(found.values, values)
