"""The activity preset on labelled phones, and a check of the scorer."""

import runpy

import pytest

import streamcp
from benchmarks import recordings as labelled


@pytest.mark.parametrize("name", ["hapt", "skab"])
def test_our_scorer_agrees_with_the_one_that_comes_with_the_recordings(name, recordings):
    script = recordings.parent / "score.py"
    if not script.exists():
        pytest.skip(f"no {script}")
    runs = [
        (r, streamcp.detect(r.samples, r.times, preset=r.preset, false_alarm_every=100))
        for r in labelled.load(recordings / name, most=6)
    ]
    truth = {
        "tolerance": runs[0][0].tolerance,
        "recordings": {r.name: {"changes": r.changes, "ignore": r.ignored} for r, _ in runs},
    }
    events = {r.name: [event.model_dump() for event in found] for r, found in runs}
    theirs = runpy.run_path(str(script))["score"](truth, events)
    assert labelled.score(runs) == pytest.approx(theirs, abs=6e-4)
