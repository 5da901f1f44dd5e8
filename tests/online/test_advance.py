"""The whole compiled loop against the same steps run by numpy, which checks every index."""

import numpy as np
import pytest

from streamcp import Detector
from streamcp.online import advance, pipeline
from streamcp.online.buffer import Buffer, new_workspace


def advance_in_python(*arguments):
    buffer = Buffer(*arguments[: len(Buffer._fields)])
    records = buffer._replace(status=buffer.status.view(np.recarray))
    with np.errstate(all="ignore"):
        return advance._advance(records, new_workspace(buffer), *arguments[len(buffer) :])


@pytest.mark.parametrize(
    ("width", "settings"),
    [
        (11, {}),
        (3, {"scan_every": 1, "min_segment": 4, "buffer_length": 32, "warm_up": 0}),
        (8, {"scan_every": 25, "buffer_length": 210}),
    ],
)
def test_compiled_and_interpreted_loops_agree(width, settings, monkeypatch):
    rng = np.random.default_rng(width)
    samples = rng.normal(size=(700, width)) + np.repeat([0, 3, 1e7, 1e7 + 4], 175)[:, None]
    samples[:, 0] = rng.normal(size=700).cumsum() + 60 * (np.arange(700) >= 260)
    samples[rng.random(samples.shape) < 0.02] = np.nan

    def run():
        detector = Detector(**settings)
        return detector.update(samples) + detector.flush()

    compiled = run()
    monkeypatch.setattr(pipeline, "advance", advance_in_python)
    plain = run()
    assert len(compiled) >= 3
    assert [(e.index, e.interval, e.confirmed_index) for e in plain] == [
        (e.index, e.interval, e.confirmed_index) for e in compiled
    ]
    assert [e.jump_size for e in plain] == pytest.approx([e.jump_size for e in compiled])
