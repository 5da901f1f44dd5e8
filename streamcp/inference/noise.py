"""The noise that is left along a jump, on each side of its split."""

import math

from streamcp.kernels.compiled import Floats, exact_kernel

NOISE_SPAN, SHORTEST_NOISE_SPAN = 5.0, 48.0
"""Noise is measured near a split: over five times the rows that hold its evidence, or 48 rows.
Real sensors have calm and rough spells, and the backgrounds of docs/accuracy.md set both."""
RESOLUTION = 1e-12
"""Noiseless data gets noise of a millionth of its jump."""
_BATCH = 8
_CHANCE = 1.0  # The standard errors by which dependence is discounted before it is believed.


@exact_kernel
def describe_noise(
    noise: Floats, signature: Floats, split: int
) -> tuple[float, float, float, float]:
    """The variance before the split, after it and overall, and the long-run one over that.

    The baseline should have left no dependence. What it missed shows here, between neighbours or
    between batches, where many channels' faint dependence has added up.
    """
    rows, energy, fourths = len(noise), 1e-150, 0.0
    for t in range(split, rows):
        energy += signature[t] * signature[t]
        fourths += (signature[t] * signature[t]) * (signature[t] * signature[t])
    concentration = fourths / (energy * energy)
    fading = 1 - min(concentration / NOISE_SPAN, 1 / SHORTEST_NOISE_SPAN)
    reach = int(20 / max(1 - fading, 1e-6))
    first = max(split - reach, 0)
    root_fading = math.sqrt(fading)
    root, growth = root_fading ** (split - first - 1.0), 1 / root_fading
    count = squares = before = before_squares = lagged = batch = batch_squares = 0.0
    for t in range(first, min(split + reach, rows)):
        if t == split:
            before, before_squares, root, growth = count, squares, 1.0, root_fading
        weighted = root * noise[t]
        count, squares, batch = count + root * root, squares + weighted * weighted, batch + weighted
        lagged += weighted * root * noise[t - 1] if t else 0.0
        if (t - split) % _BATCH == _BATCH - 1:
            batch_squares, batch = batch_squares + batch * batch, 0.0
        root *= growth
    batch_squares += batch * batch
    inflation, batches = 1.0, count / _BATCH
    if squares > 0:
        correlation = min(max(lagged / squares - _CHANCE / math.sqrt(count), 0.0), 0.9)
        inflation = (1 + correlation) / (1 - correlation)
    if squares > 0 and batches > 3:
        ratio = batch_squares / squares * batches / (batches - 1.5)
        inflation = max(inflation, ratio / (1 + _CHANCE * math.sqrt(2 / (batches - 1.5))))
    inflation = 1 + (inflation - 1) * (1 - concentration)
    return (
        before_squares / max(before - 0.5, 1),
        (squares - before_squares) / max(count - before - 1, 1),
        squares / max(count - 1.5, 1),
        inflation,
    )
