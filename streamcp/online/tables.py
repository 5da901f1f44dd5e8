"""The arrays of a buffer, as kernels see them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.baseline import season
from streamcp.inference.evidence import LEVELS
from streamcp.kernels.compiled import Floats, Singles

_RULES = [
    ("block", "<i8"),
    ("capacity", "<i8"),
    ("lookahead", "<i8"),  # The rows that are held back to tell an outlier from a step.
    ("warm_up", "<i8"),
    ("spread_group", "<i8"),  # The first group of that view, or 0.
    ("noise_floor", "<f8"),
    ("trigger", "<f8"),  # The surprise at which a scan calls for a close look.
    ("may_have_repeats", "<i8"),  # 1 when a channel may have just turned out to be slow.
    ("is_paused", "<i8"),  # 1 when nothing is scanned, and a look comes only when it is due.
]
PROGRESS = [
    ("rows_seen", "<i8"),
    ("dropped", "<i8"),  # The rows that have left the buffer.
    ("filled", "<i8"),
    ("staged", "<i8"),
    ("tracked", "<i8"),  # The rows that the heads have followed.
    ("scanned", "<i8"),
    ("due", "<i8"),  # When to look closely, whatever the scan finds.
    ("blocks", "<i8"),  # How many the heads have followed.
    ("latest", "<i8"),  # The rows in the last of them.
    ("last_index", "<f8"),
    ("last_time", "<f8"),
    ("usual_samples", "<f8"),  # From one row to the next.
    ("usual_seconds", "<f8"),
    *season.FIELDS,
]
STATUS = np.dtype(_RULES + PROGRESS)
LEAD = np.dtype(
    [("strength", "<f8"), ("split", "<i8"), ("level", "<i8"), ("triggers", "<f8", LEVELS)]
)

SUMS, COUNTS, SIGNATURE = range(3)
"""The tables of blocks: rings of their summed errors and readings, and a step's mean in each."""
TAPS = 3
"""The rows of a step's signature that are matched at every split, since under drift the evidence
lies in them."""


class Tables(NamedTuple):
    """Those from `readings` on have a group of eight channels at each first index."""

    statuses: NDArray[Any]
    """One record of `STATUS`."""
    lead_records: NDArray[Any]
    """For each view, the scan's best split since the last close look, and its triggers."""
    subset_counts: Floats
    staged: Floats
    """The rows that wait for their block, as they came."""
    stamps: Floats
    strides: Floats
    """Each row's distance from the one before: 1 without an outage."""

    readings: Floats
    causes: Floats
    slots: Singles
    """The season."""
    running: Floats

    # The rest hold their groups view after view.
    rows: Floats
    models: Floats
    tails: Floats
    """The predictor's state before the first row."""
    heads: Floats
    """The same where the scan has got to."""
    blocks: Singles
    recent: Floats
    """The errors of the latest block."""
