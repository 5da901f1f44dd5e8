"""What `replay` sends, and when."""

import numpy as np
import pytest

from streamcp import InputError
from streamcp_connectors.batch import Batch
from streamcp_connectors.files.pacing import schedule
from streamcp_connectors.formats.contract import encode_json


def recording(times, stream="a", chunk=100):
    times = np.array(times, float)
    for first in range(0, len(times), chunk):
        part = times[first : first + chunk]
        yield Batch(part[:, None], part, None, stream)


@pytest.mark.parametrize("speed", [0, 1, 50])
def test_every_sample_is_sent_once_in_order_and_on_time(speed):
    clocks = {"a": np.arange(450) / 50, "b": 1e9 + np.arange(90) / 10}
    sent = list(schedule([recording(t, name) for name, t in clocks.items()], speed, 16))
    assert [due for due, _ in sent] == sorted(due for due, _ in sent)
    for name, times in clocks.items():
        own = [(due, batch) for due, batch in sent if batch.stream == name]
        np.testing.assert_array_equal(np.concatenate([batch.times for _, batch in own]), times)
        for due, batch in own:
            assert len(batch.values) <= 16
            assert due == pytest.approx(speed and (batch.times[-1] - times[0]) / speed, abs=1e-6)


def test_gaps_resets_and_wild_times_do_not_stall_it():
    times = [0, 1, 1e12, 2, np.nan, 3, 86_400, 0, 1]
    assert max(due for due, _ in schedule([recording(times)], 1, 16)) < 25


def test_a_wide_record_fits_kafkas_limit():
    wide = Batch(np.random.default_rng(0).normal(size=(300, 4096)) * 1e-200)
    assert max(len(encode_json(batch)) for _, batch in schedule([iter([wide])], 0, 256)) < 10**6


def test_a_speed_needs_times():
    with pytest.raises(InputError, match="--speed needs times"):
        list(schedule([iter([Batch(np.ones((3, 1)))])], 2, 16))


def test_a_recording_without_times_is_sent_with_null_ones():
    ((_, batch),) = schedule([iter([Batch(np.ones((2, 1)))])], 0, 16)
    assert encode_json(batch) == b'{"time":[null,null],"values":[[1.0],[1.0]]}'
