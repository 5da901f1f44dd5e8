"""What `--plot` does: outline the streams as they are read, and draw them at the end."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from streamcp.cli.notices import say
from streamcp.errors import SettingsError
from streamcp.events import ChangePoint
from streamcp.intake.samples import read_samples
from streamcp.plot import page
from streamcp.plot.outline import Outline
from streamcp.plot.scene import compose

MOST_STREAMS = 12


class Picture:
    """Make it before reading, so that a picture that cannot be written wastes no time."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        suffix = self._path.suffix.lower()
        if suffix not in (".png", ".svg", ".html"):
            raise SettingsError(f"--plot {path}: the name must end in .png, .svg or .html")
        if not self._path.parent.is_dir():
            raise SettingsError(f"--plot {path}: there is no folder {self._path.parent}")
        self._write = page.save
        if suffix != ".html":
            try:
                from streamcp.plot import drawing
            except ModuleNotFoundError as error:
                raise SettingsError(f"--plot {path}: {error}, or ask for .html") from None
            self._write = drawing.save
        self._outlines: dict[str, Outline] = {}
        self._events: dict[str, list[ChangePoint]] = {}
        self._left_some_out = False

    def add_samples(
        self, stream: str, values: Any, times: Any, channels: tuple[str, ...] | None
    ) -> None:
        if stream not in self._outlines and len(self._outlines) == MOST_STREAMS:
            self._left_some_out = True
        elif len(values):
            table, seconds, _ = read_samples(values, times)
            if stream not in self._outlines:
                self._outlines[stream] = Outline(table.shape[1], channels)
            self._outlines[stream].add(table, seconds)

    def add_events(self, events: Iterable[ChangePoint]) -> None:
        for event in events:
            if event.stream in self._outlines or not self._left_some_out:
                self._events.setdefault(event.stream, []).append(event)

    def save(self) -> None:
        outlines = self._outlines or {"": Outline(0)}
        scenes = [compose(outlines[name], self._events.get(name, []), name) for name in outlines]
        self._write(scenes, self._path)
        shown = f" (the first {MOST_STREAMS} streams only)" if self._left_some_out else ""
        say(f"Wrote {self._path}{shown}")
