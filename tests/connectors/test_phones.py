from itertools import islice, pairwise

import numpy as np

from streamcp_connectors.phones import RATE, batches, bouts


def test_batches_carry_the_bouts_where_the_truth_says_they_are():
    recording = list(islice(bouts(seed=3), 6))
    sent = list(batches("phone", recording, start_time=100))
    values = np.concatenate([batch.values for batch in sent])
    times = np.concatenate([batch.times for batch in sent])
    np.testing.assert_allclose(times, 100 + np.arange(len(values)) / RATE)
    for bout, following in pairwise(recording):
        assert bout.activity != following.activity
        np.testing.assert_array_equal(values[bout.start : following.start], bout.values)


def test_walking_has_gravity_and_a_walkers_pace():
    walk = next(bout.values for bout in bouts(seed=0) if bout.activity == "walking")
    assert abs(np.linalg.norm(walk[:, :3].mean(axis=0)) - 1) < 0.03
    spectrum = np.abs(np.fft.rfft(walk[:, 0] - walk[:, 0].mean()))
    assert 1.6 < np.fft.rfftfreq(len(walk), 1 / RATE)[spectrum.argmax()] < 2
