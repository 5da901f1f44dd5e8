"""The demo's table: each event beside the change that really happened."""

from itertools import pairwise
from statistics import median

from streamcp.describe import mode, percent
from streamcp.events import ChangePoint
from streamcp_connectors.phones import RATE, Bout

_FARTHEST_MATCH = 5 * RATE
_ROW = "{:7} {:>8} {:>16} {:>9} {:>6}  {:6} {}"  # Within 80 columns.


class Scoreboard:
    """Prints a row as each event comes, then the score."""

    def __init__(self, phones: dict[str, list[Bout]]) -> None:
        self._unfound = {
            name: {new.start: (old.activity, new.activity) for old, new in pairwise(bouts)}
            for name, bouts in phones.items()
        }
        self._modes = {name: {bouts[0].activity: 0} for name, bouts in phones.items()}
        """The number that each activity first got."""
        self._right_modes = 0
        self._changes = sum(map(len, self._unfound.values()))
        self._delays: list[float] = []
        self._covered = self._false_alarms = 0

    def add(self, event: ChangePoint) -> None:
        low, high = event.interval.low, event.interval.high
        if not self._delays and not self._false_alarms:
            heading = f"{percent(event.interval.confidence)} INTERVAL"
            print(
                _ROW.format(
                    "PHONE", "FOUND AT", heading, "TRUE TIME", "DELAY", "MODE", "WHAT HAPPENED"
                )
            )
        found = event.stream, _seconds(event.index), f"{low / RATE:.1f} to {_seconds(high)}"
        truth, delay, story = self._judge(event)
        print(_ROW.format(*found, truth, delay, mode(event), story), flush=True)

    def finish(self) -> None:
        found = len(self._delays)
        print(f"\nFound {found} of {self._changes} changes; false alarms: {self._false_alarms}.")
        if found:
            print(f"{self._covered} of {found} intervals hold the true time.")
            print(f"{self._right_modes} of {found} modes agree with the true activities.")
            print(f"Median delay to confirmation: {_seconds(median(self._delays))}.")

    def _judge(self, event: ChangePoint) -> tuple[str, str, str]:
        """Count the event, and give its true time, its delay and its story."""
        unfound = self._unfound[event.stream]
        truth = next((at for at in unfound if abs(at - event.index) <= _FARTHEST_MATCH), None)
        if truth is None:
            self._false_alarms += 1
            return "-", "-", "nothing: false alarm"
        assert event.confirmed_index is not None
        self._delays.append(event.confirmed_index - truth)
        self._covered += event.interval.low <= truth <= event.interval.high
        old, new = unfound.pop(truth)
        self._right_modes += self._is_right(event, new)
        return _seconds(truth), _seconds(self._delays[-1]), f"{old} -> {new}"

    def _is_right(self, event: ChangePoint, activity: str) -> bool:
        assert event.mode is not None
        numbers = self._modes[event.stream]
        if activity in numbers:
            return event.mode.after == numbers[activity]
        numbers[activity] = event.mode.after
        return event.mode.is_new


def _seconds(samples: float) -> str:
    return f"{samples / RATE:.1f} s"
