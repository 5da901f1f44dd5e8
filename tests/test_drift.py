import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from river import checks, drift, naive_bayes
from river.drift import datasets

import streamcp
from streamcp.drift import MeanShift

RNG = np.random.default_rng(0)
AFTER = np.arange(1200) >= 603
SAMPLES = RNG.normal(size=(1200, 3)) + np.outer(AFTER, [2, 0, 0])


def follow(detector, samples):
    """The (drift, warning) flags after each sample."""
    flags = []
    for sample in samples:
        detector.update(sample)
        flags.append((detector.drift_detected, detector.warning_detected))
    return np.array(flags)


def test_passes_rivers_estimator_checks():
    checks.check_estimator(MeanShift(min_effect=0.5))


@pytest.mark.parametrize(
    "samples",
    [
        SAMPLES[:, 0].tolist(),
        (RNG.random(1200) < np.where(AFTER, 0.8, 0.1)).tolist(),
        [dict(zip("xyz", row, strict=True)) for row in SAMPLES],
        SAMPLES,
        SAMPLES.tolist(),
    ],
    ids=["numbers", "bools", "dicts", "arrays", "lists"],
)
def test_drift_is_flagged_once_after_a_warning(samples):
    detector = MeanShift()
    drifts, warnings = follow(detector, samples).T
    (step,) = np.flatnonzero(drifts)
    assert step + 1 == detector.change_point.confirmed_index
    assert abs(detector.change_point.index - 603) <= 10
    assert warnings[step - 1]
    assert not warnings[step]
    assert warnings[:603].mean() < 0.05


def test_gives_the_event_of_the_library():
    detector = MeanShift(confidence=0.9)
    follow(detector, SAMPLES)
    assert [detector.change_point] == streamcp.detect(SAMPLES, confidence=0.9)


@pytest.mark.parametrize("duplicate", [lambda d: pickle.loads(pickle.dumps(d)), copy.deepcopy])
def test_a_copy_made_mid_stream_carries_on_alike(duplicate):
    detector = MeanShift()
    follow(detector, SAMPLES[:606])
    twin = duplicate(detector)
    assert (follow(twin, SAMPLES[606:]) == follow(detector, SAMPLES[606:])).all()
    assert twin.change_point == detector.change_point is not None


def test_a_clone_keeps_the_settings_and_forgets_the_samples():
    detector = MeanShift(confidence=0.9, min_effect=0.5)
    flags = follow(detector, SAMPLES)
    clone = detector.clone()
    assert (clone.confidence, clone.settings, clone.change_point) == (0.9, detector.settings, None)
    assert (follow(clone, SAMPLES) == flags).all()


@pytest.mark.parametrize("in_background", [True, False])
def test_a_retraining_classifier_recovers_from_flipped_labels(in_background):
    def accuracy_after_the_flip(model):
        hits = []
        for step, x in enumerate(np.random.default_rng(1).normal(size=3000)):
            label = bool(x > 0) != (step >= 2000)
            hits.append(model.predict_one({"x": x}) == label)
            model.learn_one({"x": x}, label)
        return np.mean(hits[2200:])

    plain = naive_bayes.GaussianNB()
    retraining = drift.DriftRetrainingClassifier(plain.clone(), MeanShift(), in_background)
    assert accuracy_after_the_flip(plain) < 0.3
    assert accuracy_after_the_flip(retraining) > 0.9


def test_finds_where_a_runner_changes_pace():
    log, detector, found = datasets.RunLog(), MeanShift(), []
    for _, reading in log:
        detector.update(reading["Pace"])
        if detector.drift_detected:
            found.append(detector.change_point.index)
    labelled = np.array(log.annotations["6"])
    assert len(found) >= len(labelled) / 2
    assert all(np.abs(labelled - index).min() <= 5 for index in found)


def test_finds_where_people_enter_and_leave_a_room():
    room, detector, found = datasets.Occupancy(), MeanShift(), []
    for _, readings in room:
        detector.update(readings)
        if detector.drift_detected:
            found.append(detector.change_point)
    labelled = np.concatenate(list(room.annotations.values()))
    steps = [event.index for event in found if event.kind == "step"]
    assert len(steps) >= 5
    assert all(np.abs(labelled - index).min() <= 5 for index in steps)
    # The sun warms the empty room once. People marked where that begins and where it has passed.
    assert all(230 <= event.index <= 270 for event in found if event.kind != "step")


def test_a_bad_sample_is_refused_and_changes_nothing():
    detector = MeanShift()
    follow(detector, SAMPLES[:600])
    with pytest.raises(streamcp.InputError, match="got 2 channels"):
        detector.update([1, 2])
    follow(detector, SAMPLES[600:])
    assert [detector.change_point] == streamcp.detect(SAMPLES)


def test_without_river_the_error_names_the_extra():
    script = "import sys, streamcp; sys.modules['river'] = None; streamcp.drift"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install 'streamcp[river]'" in result.stderr
