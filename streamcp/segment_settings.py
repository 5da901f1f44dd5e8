"""The choices that only `segment` has."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, field_validator

from streamcp.errors import SettingsError
from streamcp.settings import CheckedSettings

ESTIMATORS = ("seeded", "kfjs", "inspect", "wild-inspect")


class SegmentSettings(CheckedSettings):
    """How a whole recording is segmented, besides what `DetectorSettings` says."""

    model_config = ConfigDict(title="Offline method", frozen=True, use_attribute_docstrings=True)

    preliminary: str | list[int] = "seeded"
    """The first estimate: seeded, kfjs, inspect, wild-inspect, or your own indices, as 120,450."""
    regime: Literal["auto", "vanishing", "non-vanishing", "likelihood-ratio"] = "auto"
    """Interval method: vanishing for small jumps, non-vanishing for large ones; auto chooses."""
    increments: Literal["empirical", "gaussian", "laplace"] = "empirical"
    """The noise that non-vanishing intervals assume; empirical is the data's own."""
    simultaneous: bool = False
    """Widen the intervals so that they all hold at once."""
    min_separation: Annotated[int, Field(ge=1)] | None = None
    """Changes lie more than this many rows apart: 9 (5 for activity), or 10 as in the paper."""

    @property
    def separation(self) -> int:
        """`min_separation`, or else its default for the estimator."""
        return self.min_separation or (9 if self.preliminary == "seeded" else 10)

    @field_validator("preliminary", mode="plain")
    @classmethod
    def _name_or_indices(cls, given: Any) -> str | list[int]:
        if not isinstance(given, str):
            return whole_numbers(given, "an estimator's name or a list of indices")
        parts = given.replace(",", " ").split()
        if parts and all(map(str.isdecimal, parts)):
            return list(map(int, parts))
        if given not in ESTIMATORS:
            close = get_close_matches(given.lower(), ESTIMATORS, n=1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            choices = ", ".join(ESTIMATORS)
            raise ValueError(f"unknown estimator {given!r:.40}{hint}; give {choices} or indices")
        return given


def whole_numbers(given: Any, expected: str) -> list[int]:
    """The integers in any collection, or a `SettingsError` that says what was `expected`."""
    try:
        items = list(given)
    except TypeError:
        raise SettingsError(f"got {type(given).__name__}; expected {expected}") from None
    for item in items:
        try:
            whole = int(item) == item and "bool" not in type(item).__name__
        except (TypeError, ValueError, OverflowError):
            whole = False
        if not whole:
            raise SettingsError(f"got {item!r:.40} in the list; expected {expected}")
    return [int(item) for item in items]
