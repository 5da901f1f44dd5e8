"""Pictures of a recording and its changes. Needs the `plot` extra."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from streamcp.events import ChangePoint
from streamcp.intake.samples import read_samples
from streamcp.plot.outline import Outline
from streamcp.plot.scene import compose

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["changes"]


def changes(
    X: Any, events: Iterable[ChangePoint], times: Any = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the channels that moved, their fitted means, the modes, and each change's interval.

    With many channels a heat map is added.

    Args:
        X: The samples that `detect` or `segment` was given.
        events: The changes that it returned.
        times: The times that it was given, if any.
        ax: The matplotlib axes to draw on. The default is a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: The samples or times cannot be read.
        ModuleNotFoundError: matplotlib is not installed.

    >>> import numpy as np, streamcp
    >>> X = np.random.default_rng(0).normal(size=(600, 3))
    >>> X[300:, 0] += 4
    >>> ax = streamcp.plot.changes(X, streamcp.detect(X))
    >>> ax.get_title(loc="left")
    '1 change in 600 samples'
    """
    from streamcp.plot.drawing import draw, new_axes

    values, seconds, channels = read_samples(X, times, flat_is_channel=True)
    outline = Outline(values.shape[1], channels)
    outline.add(values, seconds)
    scene = compose(outline, list(events))
    return draw(scene, ax or new_axes(scene))
