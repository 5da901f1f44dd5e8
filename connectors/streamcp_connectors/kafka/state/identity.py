"""Whose state a partition holds, and the detector settings under which it was written.

group, topic, topic_id   the owner and its input
detector                 the settings of the latest pages, with defaults and the preset filled in
given                    the settings that the operator gave; release 0.1 did not store them
earlier                  [last page, settings] for pages from before a retuning
"""

from typing import Any

from streamcp.errors import SettingsError, StateError
from streamcp.online.retune import SHAPING_SETTINGS
from streamcp.settings import PRESETS, DetectorSettings
from streamcp_connectors.kafka.state.chunks import identity_in

Identity = dict[str, Any]

_DEFAULTS_OF_0_1 = {
    "preset": None, "confidence": 0.95, "false_alarm_every": 100_000, "min_effect": 0,
    "noise_floor": 0, "max_correlation": 0.999, "buffer_length": 768, "scan_every": 8,
    "min_segment": 8, "warm_up": 32, "max_wait": 384, "window_seconds": 0, "hop_seconds": 0.5,
    "sample_rate": 0, "max_lateness": 0,
}  # fmt: skip
_PRESETS_OF_0_1: dict[str, dict[str, float]] = {
    "activity": {
        "window_seconds": 1.28, "hop_seconds": 0.5, "buffer_length": 64, "scan_every": 1,
        "min_segment": 6, "noise_floor": 0.25, "max_correlation": 0.2, "max_wait": 0, "warm_up": 12,
    },
    "machine": {"buffer_length": 256, "warm_up": 200},
}  # fmt: skip


def identity_of(group: str, topic: str, topic_id: str, detector: DetectorSettings) -> Identity:
    """What a worker writes of itself."""
    filled, preset = detector.model_dump(mode="json"), PRESETS.get(detector.preset or "", {})
    given = {
        name: value
        for name, value in filled.items()
        if name in detector.model_fields_set and (name not in preset or preset[name] != value)
    }
    owner = {"group": group, "topic": topic, "topic_id": topic_id}
    return owner | {"detector": filled, "given": given}


def group_in(records: dict[bytes, bytes]) -> str | None:
    """The group that a partition's records name, if that much can be read."""
    try:
        return (identity_in(records) or {}).get("group")
    except StateError:
        return None


def check_owner(saved: Identity, ours: Identity) -> None:
    if saved["group"] != ours["group"]:
        raise StateError(f"it belongs to the group {saved['group']!r}, not to {ours['group']!r}")
    if saved["topic"] != ours["topic"]:
        raise StateError(f"it belongs to the topic {saved['topic']!r}, not to {ours['topic']!r}")
    if saved["topic_id"] != ours["topic_id"]:
        raise StateError(f"the topic {ours['topic']} was deleted and made anew since it was saved")


def settings_from(stored: dict[str, Any]) -> DetectorSettings:
    """A setting that is newer than the state takes its default, and not today's preset's value."""
    try:
        return DetectorSettings.checked(**DetectorSettings().model_dump() | stored)
    except SettingsError as error:
        raise StateError(f"it was written with settings that are unknown here: {error}") from None


def demanded_shape(saved: Identity, ours: Identity) -> dict[str, Any]:
    """The shaping settings on which the operator insists: those given, changed or taken away.

    Both command lines are filled in from today's defaults and presets, so a new release's own
    changes demand nothing.
    """
    given = saved["given"] if "given" in saved else _given_in_0_1(saved["detector"])
    preset = PRESETS.get(given.get("preset", ""), {})
    then = DetectorSettings().model_dump(mode="json") | preset | given
    return {
        name: value
        for name, value in ours["detector"].items()
        if name in SHAPING_SETTINGS and (name in ours["given"] or then[name] != value)
    }


def _given_in_0_1(filled: dict[str, Any]) -> dict[str, Any]:
    implied = _DEFAULTS_OF_0_1 | _PRESETS_OF_0_1.get(filled["preset"], {})
    return {name: value for name, value in filled.items() if value != implied.get(name)}


def tunings(saved: Identity, last_page: int) -> list[tuple[int, dict[str, Any]]]:
    """The settings of the journal's pages, oldest first, each with the last page that had them."""
    return [*map(tuple, saved.get("earlier", ())), (last_page, saved["detector"])]


def successor(saved: Identity, ours: Identity, pages: range) -> Identity | None:
    """The record to write with the next page; None if the saved one still holds."""
    if all(saved.get(name) == ours[name] for name in ("detector", "given")):
        return None
    return ours | {"earlier": [old for old in tunings(saved, pages[-1]) if old[0] in pages]}
