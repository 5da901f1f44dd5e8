"""Step 2 of Algorithm 1 against a literal statement of it, with its covariance matrix."""

import numpy as np
import pytest

from benchmarks.paper.scenarios import Cell
from streamcp.offline.paper import keep_apart, refit_changes


def literal_algorithm(samples, first):
    x, rows = samples - samples.mean(axis=0), len(samples)
    edges = [0, *first, rows]

    def means_between(edges):
        return np.array([part.mean(axis=0) for part in np.split(x, edges[1:-1])])

    def residuals(means, edges):
        return x - np.repeat(means, np.diff(edges), axis=0)

    plain = means_between(edges)
    shrunk = min(
        (np.sign(plain) * np.maximum(np.abs(plain) - k * 0.5 / 26, 0) for k in range(1, 26)),
        key=lambda m: np.sum(residuals(m, edges) ** 2) + np.count_nonzero(m) * np.log(rows),
    )
    refitted = [
        min(
            range(edges[j] + 1, edges[j + 2]),
            key=lambda t, j=j: (
                np.sum((x[edges[j] : t] - shrunk[j]) ** 2)
                + np.sum((x[t : edges[j + 2]] - shrunk[j + 1]) ** 2)
            ),
        )
        for j in range(len(first))
    ]
    means = means_between([0, *refitted, rows]) * (shrunk != 0)
    noise = residuals(means, [0, *refitted, rows])
    steps = np.diff(means, axis=0)
    sizes = np.linalg.norm(steps, axis=1)
    return refitted, sizes, np.diag(steps @ (noise.T @ noise / rows) @ steps.T) / sizes**2


@pytest.mark.parametrize("replicate", range(4))
def test_the_refit_is_the_papers(replicate):
    samples = Cell("laplace", 4, 450, 50).draw(replicate)[0].astype(float) + 7
    first = [84, 183, 279, 355]
    jumps = refit_changes(samples, first, 10)
    indices, sizes, variances = literal_algorithm(samples, first)
    assert [refit.jump.index for refit in jumps] == indices
    assert [refit.jump.size for refit in jumps] == pytest.approx(sizes)
    assert [refit.jump.variance for refit in jumps] == pytest.approx(variances)


def test_separation_is_counted_from_the_last_change_kept():
    assert keep_apart([130, 100, 110, 111, 121, 122], 10) == [100, 111, 122]


def test_a_change_between_two_zero_means_is_dropped():
    samples = np.random.default_rng(0).normal(size=(800, 20))
    samples[400:600, :3] += 2
    samples[600:, :3] -= 2
    assert [refit.jump.index for refit in refit_changes(samples, [200, 400, 600], 10)] == [400, 600]
