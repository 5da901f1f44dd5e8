"""Short seeded versions of the accuracy tables, and checks of the yardsticks themselves."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import streamcp
from benchmarks import accuracy_quiet, accuracy_recordings, accuracy_simulated, streams
from benchmarks import recordings as labelled
from streamcp.stats.yao import yao_quantile

CHANGES = 200


@pytest.mark.parametrize("name", streams.SCENARIOS)
def test_simulated_changes_are_found_soon_and_covered(name):
    scenario = streams.SCENARIOS[name]
    changes = CHANGES if scenario.noise.channels <= 50 else CHANGES // 4
    result = accuracy_simulated.measure(scenario, changes, seed=2)
    # The full table's targets, less what chance can take from so few changes.
    assert result.f1 >= 0.98 - 1 / changes
    assert result.coverage >= accuracy_simulated.least_coverage(0.95, changes)
    assert result.half_width <= 1.5 * result.oracle_half_width * (1 + changes**-0.5)
    assert result.median_delay <= scenario.most_delay


@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_other_confidences_are_kept(confidence):
    result = accuracy_simulated.measure(streams.SCENARIOS["gaussian-12"], 500, 2, confidence)
    assert result.coverage >= accuracy_simulated.least_coverage(confidence, 500)
    assert result.half_width <= 1.5 * result.oracle_half_width


@pytest.mark.parametrize("name", streams.QUIET)
def test_quiet_streams_stay_quiet(name):
    noise = streams.QUIET[name]
    every = 5000 if noise.channels <= 50 else 1000
    assert accuracy_quiet.false_alarms(noise, every, seed=2) <= accuracy_quiet.ALLOWED


@pytest.mark.parametrize("name", accuracy_recordings.LEAST_F1)
def test_real_recordings_meet_their_targets(name, recordings):
    figures = accuracy_recordings.measure(labelled.load(recordings / name))
    assert all(accuracy_recordings.targets(name, figures).values()), figures


@pytest.mark.parametrize("name", ["hapt", "skab"])
def test_our_scorer_agrees_with_the_one_that_comes_with_the_recordings(name, recordings):
    script = recordings.parent / "score.py"
    if not script.exists():
        pytest.skip(f"no {script}")
    runs = [
        (r, streamcp.detect(r.samples, r.times, preset=r.preset, false_alarm_every=100))
        for r in labelled.load(recordings / name)[:8]
    ]
    truth = {
        "tolerance": runs[0][0].tolerance,
        "recordings": {r.name: {"changes": r.changes, "ignore": r.ignored} for r, _ in runs},
    }
    events = {r.name: [event.model_dump() for event in found] for r, found in runs}
    theirs = runpy.run_path(str(script))["score"](truth, events)
    assert labelled.score(runs) == pytest.approx(theirs, abs=6e-4)


def test_the_simulated_score_on_a_case_worked_by_hand():
    def event(index, low, high, confirmed):
        interval = SimpleNamespace(low=low, high=high, margin=(high - low) / 2)
        return SimpleNamespace(index=index, interval=interval, confirmed_index=confirmed)

    stream = streams.Stream(None, np.array([100, 300, 500]), np.array([1.0, 2.0, 9.0]))
    events = [event(90, 0, 999, 110), event(101, 99, 103, 120), event(350, 346, 354, 360)]
    result = streams.score([(stream, [*events, event(551, 0, 999, 560)])])
    assert result == pytest.approx((4 / 7, 0.5, 3, 3, 1.5 * 11.033, 40, 2, 1, 2))


def test_the_oracles_quantiles_are_yaos():
    for confidence, quantile in streams.YAO_QUANTILES.items():
        assert yao_quantile(confidence) == pytest.approx(quantile, abs=1e-3)


@pytest.mark.parametrize("name", ["ar0.9-12", "windows-12"])
def test_quiet_noise_is_continuous_across_chunks(name):
    chunks = streams.QUIET[name].chunks(np.random.default_rng(0), 20_000, size=2)
    noise = np.vstack(list(chunks))
    assert noise.std() == pytest.approx(1, abs=0.03)
    assert (noise[1:-1:2] * noise[2::2]).mean() == pytest.approx(
        0.9 if "ar" in name else 0.75, 0.06
    )
    assert (noise[:, 1:] * noise[:, :-1]).mean() == pytest.approx(0.5, abs=0.04)
