"""Having numba load or compile its code at the start, and not while the group waits."""

import logging
import warnings
from typing import Any

import numpy as np

from streamcp.online.detector import Detector
from streamcp_connectors.kafka.patches.batches import compile_unpacking


def warm_up(settings: dict[str, Any]) -> None:
    """Take a detector through a change. What it says of the made-up channels would mislead."""
    compile_unpacking()
    values = np.random.default_rng(0).normal(size=(2000, 3))
    values[1000:] = 10 * values[1000:] + 50
    library = logging.getLogger("streamcp")
    level = library.level
    library.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            Detector(**settings).update(values, np.arange(2000) / 50)
    finally:
        library.setLevel(level)
