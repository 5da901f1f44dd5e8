"""Single samples wait in Python for their block, and nobody can tell."""

import numpy as np
import pytest

from streamcp import Detector, InputError


def stepped(rows=700):
    rng = np.random.default_rng(0)
    return rng.normal(size=(rows, 3)) + 4 * (np.arange(rows)[:, None] // 150 % 2)


def test_each_event_comes_from_the_call_with_its_confirming_sample():
    detector, reused, events = Detector(), np.empty(3), []
    for count, sample in enumerate(stepped(), 1):
        reused[:] = sample
        for event in detector.update(reused):
            assert event.confirmed_index == count
            events.append(event)
        assert detector.samples_seen == count
    assert len(events) == 4
    assert events == Detector().update(stepped())


@pytest.mark.parametrize("count", range(300, 309))
def test_waiting_samples_are_saved_flushed_and_followed_by_a_batch(count):
    samples, whole = stepped(), Detector()
    whole.update(samples[:count])
    saved = whole.to_bytes()
    for finish in (Detector.to_bytes, Detector.flush, lambda one: one.update(samples[count:])):
        single = Detector()
        for sample in samples[:count]:
            single.update(sample)
        assert finish(single) == finish(Detector.from_bytes(saved))


def test_a_sample_of_another_width_is_refused_while_others_wait():
    detector = Detector()
    for sample in stepped(101):
        detector.update(sample)
    with pytest.raises(InputError, match="expected 3"):
        detector.update(np.zeros(1))
    assert detector.samples_seen == 101
