"""Compiled lanes against their own numpy bodies, which run when called from Python."""

import numba
import numpy as np
import pytest

from streamcp.kernels import lanes

AWKWARD = np.array([0.0, -0.0, 1.0, -2.5, 3e30, np.nan, np.inf, -np.inf])
SQUARES = np.arange(16.0).reshape(2, 8) ** 2


def every_operation(table, results):
    a, b = lanes.load(table, 0, 1), lanes.load(table, 1, 0)
    singles, summed = table.astype(np.float32), lanes.spread(2)
    summed += a
    for row, values in enumerate(
        (
            summed,
            a - b,
            3 * a * b,
            a / b,
            1.5 / a,
            lanes.where((a < b) | (a == b), a, 7),
            lanes.where((a >= b) & (a != 1), 5.0, b),
            lanes.where((a <= 0) | (b > a), a, b),
            lanes.larger(a, b),
            lanes.smaller(a, b),
            lanes.sqrt(a),
            lanes.log(lanes.magnitude(b)),
            lanes.known(a),
            lanes.ones(a > b),
            lanes.nearest_whole(a),
            lanes.widen(lanes.load_singles(singles, 0, 1) * lanes.load_singles(singles, 1, 0)),
            lanes.gather(SQUARES, 1, 2, 3 * lanes.ones(a > 0) + lanes.ones(b > 0)),
            lanes.spread(lanes.greatest(lanes.known(b))),
        )
    ):
        lanes.store(results, row, 2, values)
    return lanes.total(lanes.where(lanes.magnitude(a) < 100, a, 0)), lanes.anywhere(a == b)


compiled = numba.njit(every_operation)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_compiled_lanes_do_what_numpy_does(kind):
    rng, answers = np.random.default_rng(0), set()
    for _ in range(50):
        table = np.where(rng.random((2, 9)) < 0.5, rng.choice(AWKWARD, (2, 9)), rng.normal(size=9))
        table, (ours, plain) = table.astype(kind), np.full((2, 18, 11), 9, kind)
        with np.errstate(all="ignore"):
            total, anywhere = every_operation(table, plain)
        assert compiled(table, ours) == (pytest.approx(total), anywhere)
        np.testing.assert_allclose(ours, plain, rtol=1e-6)
        answers.add(anywhere)
    assert answers == {False, True}
