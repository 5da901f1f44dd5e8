"""The streaming detector as a river drift detector."""

from typing import Any

from streamcp.events import ChangePoint
from streamcp.online.detector import Detector

try:
    from river import base
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "streamcp.drift needs river: pip install 'streamcp[river]'", name=error.name
    ) from error

__all__ = ["MeanShift"]


class MeanShift(base.DriftAndWarningDetector, base.Estimator):
    """Detects a shift in the mean of a stream of numbers, bools, dicts or vectors.

    `drift_detected` is true on the sample that confirms a change, and on no other.
    `warning_detected` is true while a change awaits confirmation, and false on that sample.

    Parameters
    ----------
    confidence
        The share of intervals that hold the true change.
    false_alarm_every
        The least mean number of samples between false alarms.
    settings
        Any other argument of `streamcp.Detector`.

    Attributes
    ----------
    change_point
        The last change that was confirmed, or None.

    Raises
    ------
    SettingsError
        A setting is unknown, out of range or at odds with another.

    Examples
    --------
    >>> import random
    >>> rng = random.Random(0)
    >>> detector = MeanShift()
    >>> for step in range(1000):
    ...     detector.update({"load": rng.gauss(5 * (step >= 500), 1), "heat": rng.gauss(20, 3)})
    ...     if detector.drift_detected:
    ...         print(detector.change_point.index, detector.change_point.channels[0].name)
    500 load
    """

    def __init__(
        self, confidence: float = 0.95, false_alarm_every: float = 100_000, **settings: Any
    ) -> None:
        super().__init__()
        self.confidence = confidence
        self.false_alarm_every = false_alarm_every
        self.settings = settings
        self.change_point: ChangePoint | None = None
        self._detector = Detector(confidence, false_alarm_every, **settings)

    def update(self, x: Any, t: Any = None) -> None:
        """Take one sample.

        Parameters
        ----------
        x
            A number, a bool, a dict or a vector.
        t
            Its time, in seconds or as a datetime. Only `season` needs it.

        Raises
        ------
        InputError
            The sample cannot be read, or has a channel that the first one lacked.
        """
        events = self._detector.update(x, t)
        self._drift_detected = bool(events)
        self._warning_detected = not events and self._detector.pending
        if events:
            self.change_point = events[-1]
