"""The whole compiled loop against the same steps run by numpy, which checks every index."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamcp import Detector
from streamcp.online import watch
from streamcp.online.advance import advance


def advance_in_python(boxed, *arguments):
    tables = boxed.contents
    records = {
        name: getattr(tables, name).view(np.recarray) for name in ("statuses", "lead_records")
    }
    with np.errstate(all="ignore"):
        return advance.py_func(SimpleNamespace(contents=tables._replace(**records)), *arguments)


@pytest.mark.parametrize(
    ("width", "settings"),
    [
        (11, {}),
        (3, {"scan_every": 1, "min_segment": 4, "buffer_length": 32, "warm_up": 0}),
        (8, {"scan_every": 25, "buffer_length": 210, "watch_spread": True, "season": 20}),
    ],
)
def test_compiled_and_interpreted_loops_agree(width, settings, monkeypatch):
    rng = np.random.default_rng(width)
    samples = rng.normal(size=(480, width)) + np.repeat([0, 6, 1e7, 1e7 + 9], 120)[:, None]
    samples[:, 0] = rng.normal(size=480).cumsum()
    samples[:, 1] = samples[:, 0] + rng.normal(0, 0.1, 480)
    samples[rng.random(samples.shape) < 0.02] = np.nan

    def run():
        detector = Detector(**settings)
        return detector.update(samples, np.arange(480.0)) + detector.flush()

    compiled = run()
    monkeypatch.setattr(watch, "advance", advance_in_python)
    plain = run()
    assert len(compiled) >= 3
    assert [(e.index, e.interval, e.confirmed_index) for e in plain] == [
        (e.index, e.interval, e.confirmed_index) for e in compiled
    ]
    assert [e.jump_size for e in plain] == pytest.approx([e.jump_size for e in compiled])
