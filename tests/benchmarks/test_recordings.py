"""The activity preset on labelled phones, and a check of the scorer."""

import runpy

import numpy as np
import pytest
from scipy.signal import resample_poly

import streamcp
from benchmarks import recordings as labelled
from benchmarks.accuracy_phones import measure, rand_index
from benchmarks.devices import as_given_by

# F1, and the modes' Rand index: those of docs/activity.md, less what a few events can move.
LEAST = {
    "hapt": (0.96, 0.78),
    "motionsense": (0.94, 0.83),
    "hasc": (0.85, 0.63),
    "uschad": (0.87, 0.76),
    "forth": (0.78, 0.45),
}
EXACTLY_LABELLED = ("hapt", "motionsense", "uschad")


@pytest.mark.parametrize("name", LEAST)
def test_real_phones(name, recordings):
    figures = measure(labelled.load(recordings / name))
    assert figures["f1"] >= LEAST[name][0] and figures["mode_ari"] >= LEAST[name][1], figures
    if name in EXACTLY_LABELLED:
        assert figures["coverage"] >= 0.9 and figures["median_delay"] <= 4, figures
    if name == "motionsense":
        assert figures["median_width"] <= 1


@pytest.fixture(scope="module")
def pockets(recordings):
    return labelled.load(recordings / "motionsense")[::2]


@pytest.mark.parametrize(
    ("device", "reference"),
    [
        ("counts", "g and rad/s"),
        ("the same without names", "g and rad/s"),
        ("accelerometer alone, in offset counts", "accelerometer alone"),
    ],
)
def test_a_guessed_role_or_unit_costs_little(device, reference, pockets):
    guessed, plain = (
        measure([as_given_by(name, one) for one in pockets])["f1"] for name in (device, reference)
    )
    assert guessed >= max(plain - 0.03, 0.88)


@pytest.mark.parametrize("rate", [20, 500])
def test_real_phones_at_other_rates(rate, pockets):
    def resampled(one):
        samples = resample_poly(one.samples, rate, 50, padtype="edge")
        return one._replace(
            samples=samples,
            times=np.arange(len(samples)) / rate,
            changes=(np.multiply(one.changes, rate) // 50).tolist(),
            tolerance=2 * rate,
        )

    assert measure(list(map(resampled, pockets)))["f1"] >= 0.88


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
    if name == "hapt":
        agreement = runpy.run_path(str(script))["mode_agreement"]
        (first, found), *_ = runs
        assert rand_index(first.bouts, found) == agreement(first.bouts, events[first.name])
