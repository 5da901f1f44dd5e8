"""`streamcp segment`: the offline method over files."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from streamcp.cli.notices import announce_compiling
from streamcp.cli.reading import Files, Reading
from streamcp.cli.results import AsJson, Plot, Results
from streamcp.errors import InputError
from streamcp.settings import DetectorSettings
from streamcp_connectors.files.settings import FileSettings


class SegmentSettings(BaseModel):
    """The choices that only the offline method has."""

    model_config = ConfigDict(title="Offline method", frozen=True, use_attribute_docstrings=True)

    preliminary: str | list[int] = "seeded"
    """The first estimate: seeded, kfjs, inspect, wild-inspect, or your own indices, as 120,450."""
    regime: Literal["auto", "vanishing", "non-vanishing"] = "auto"
    """The law of the intervals: for small jumps, for large ones, or chosen for each change."""
    increments: Literal["empirical", "gaussian", "laplace"] = "empirical"
    """The noise that non-vanishing intervals assume; empirical is the data's own."""
    simultaneous: bool = False
    """Widen the intervals so that they all hold at once."""
    min_separation: int = Field(default=10, ge=1)
    """The least distance between two changes, in samples, or in windows where there are any."""

    @field_validator("preliminary", mode="before")
    @classmethod
    def _split_indices(cls, given: Any) -> Any:
        parts = str(given).replace(",", " ").split()
        return list(map(int, parts)) if parts and all(map(str.isdecimal, parts)) else given


def command(
    files: Files,
    method: SegmentSettings,
    settings: DetectorSettings,
    file_settings: FileSettings,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find all the changes in whole recordings at once.

    Examples:
      streamcp segment walk.csv --preset activity --plot walk.html
      streamcp segment features.npy --preliminary kfjs --simultaneous --json
    """
    from streamcp.offline import segment
    from streamcp_connectors.files.recordings import recordings, whole_streams

    reading = Reading(files)
    sources = recordings(files, file_settings, reading)
    results = Results(list(sources), as_json, plot, reading)
    given = method.model_dump(exclude_unset=True) | settings.model_dump(exclude_unset=True)
    announce_compiling()
    with reading:
        for name, batches in sources.items():
            streams = whole_streams(batches)
            for stream, whole in streams.items():
                try:
                    events = segment(
                        whole.values,
                        times=whole.times,
                        stream=stream,
                        channels=whole.channels,
                        **given,
                    )
                except InputError as error:
                    raise InputError(f"{stream}: {error}") from None
                results.add_samples(stream, whole)
                results.add_events(events)
                samples = len(whole.values)
                results.end_stream(stream, samples, samples >= 2 * method.min_separation)
            if not streams:
                results.end_stream(name, 0, enough_data=False)
    results.save_picture()
