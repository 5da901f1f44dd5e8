"""The demo's table: each event beside the change that really happened."""

from itertools import pairwise
from statistics import median

from streamcp import describe
from streamcp.cli.tables import EventTable
from streamcp.events import ChangePoint
from streamcp_connectors.phones import RATE, Bout

_FARTHEST_MATCH = 5 * RATE


class Scoreboard:
    def __init__(self, phones: dict[str, list[Bout]]) -> None:
        self._table = EventTable(phones)
        self._unfound = {
            name: {new.start: f"{old.activity} -> {new.activity}" for old, new in pairwise(bouts)}
            for name, bouts in phones.items()
        }
        stories = [story for changes in self._unfound.values() for story in changes.values()]
        self._changes, self._story_width = len(stories), max(map(len, stories))
        self._delays: list[float] = []
        self._covered = self._false_alarms = 0

    def add(self, event: ChangePoint) -> None:
        unfound = self._unfound[event.stream]
        truth = next((at for at in unfound if abs(at - event.index) <= _FARTHEST_MATCH), None)
        if truth is None:
            self._false_alarms += 1
            self._show(event, None, "nothing: false alarm")
            return
        assert event.confirmed_index is not None
        self._delays.append((event.confirmed_index - truth) / RATE)
        self._covered += event.interval.low <= truth <= event.interval.high
        self._show(event, truth / RATE, unfound.pop(truth))

    def finish(self) -> None:
        found = len(self._delays)
        print(f"\nFound {found} of {self._changes} changes; false alarms: {self._false_alarms}.")
        if found:
            print(
                f"{self._covered} of {found} intervals hold the true time. "
                f"Median delay to confirmation: {median(self._delays):.1f} s on the phones' clock."
            )

    def _show(self, event: ChangePoint, true_time: float | None, story: str) -> None:
        cells = {"TRUE TIME": describe.moment(true_time), "TRUTH": story.ljust(self._story_width)}
        self._table.add(event, cells)
