import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp.plot.outline import Outline

WIDE = 2048  # So many channels get the fewest bins, which a short stream can fill.


@pytest.mark.filterwarnings("ignore:All-NaN")
@settings(max_examples=10)
@given(st.lists(st.integers(0, 1500), min_size=1, max_size=4).filter(sum))
def test_bins_match_brute_force_however_the_samples_come(batch_sizes):
    total = sum(batch_sizes)
    values = np.random.default_rng(total).normal(size=(total, 1))
    values[::7], values[3::11] = np.nan, np.inf
    times = 100 + np.arange(total) / 4
    outline = Outline(WIDE)
    for rows in np.split(np.arange(total), np.cumsum(batch_sizes)[:-1]):
        outline.add(np.broadcast_to(values[rows], (len(rows), WIDE)), times[rows])

    assert outline.bins <= 1024 and (outline.step == 1 or outline.bins > 512)
    finite = np.where(np.isfinite(values), values, np.nan)[:, 0]
    bins = [finite[start : start + outline.step] for start in range(0, total, outline.step)]
    for name, expected in {"low": np.nanmin, "high": np.nanmax, "total": np.nansum}.items():
        np.testing.assert_allclose(outline[name][:, -1], [expected(part) for part in bins])
    assert outline["count"][:, 0].tolist() == [np.isfinite(part).sum() for part in bins]
    indices, edge_times = outline.edges()
    assert indices.tolist() == [*range(0, total, outline.step), total]
    assert edge_times.tolist() == [*times[:: outline.step], times[-1]]
