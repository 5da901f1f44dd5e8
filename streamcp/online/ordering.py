"""Put a stream's samples in the order of their times, with a bounded wait (docs/disorder.md).

A sample that is no duplicate first waits in `recent`, in order of arrival, until enough later
ones have come to judge its time. It then waits in `queue`, in order of time, until it is due.
Both are rings whose rows hold a time and then the values.
"""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import StateError
from streamcp.online import clock, duplicates
from streamcp.online.clock import LATE, LOOKAHEAD, RESET, RING, TRUSTED, UNTIMED, WILD
from streamcp.online.duplicates import is_duplicate
from streamcp.stats.compiled import Floats, Integers, kernel

COUNTS = ("duplicate", "reordered", "late", "wild", "untimed", "gap", "reset")
_STATE = np.dtype(
    [
        *((name, "i8") for name in ("seen", "judged", "released", *COUNTS)),
        ("head", "i8"),  # where the queue starts in its ring
        ("rising", "i8"),  # for how many arrivals the time has not fallen
        *clock.FIELDS,
        *duplicates.FIELDS,
    ]
)
_FEWEST_QUEUED, _MOST_QUEUED, _MOST_QUEUED_VALUES = 64, 16_384, 2**20

Released = tuple[Floats, Floats, Integers, Floats]
"""Rows, their cleaned times, and the samples seen and the stream's time when each came out."""


class Ordering:
    """Reorders one stream. What comes out does not depend on how the input is split into batches.

    Every sample but a duplicate comes out once, so counting rows gives the stream's indices. One
    that is too late to place comes out as NaN. Times never fall except at a clock reset, and are
    NaN only until the stream has shown a time.

    >>> ordering = Ordering(width=1)
    >>> _ = ordering.push(np.array([[0.1], [0.3], [0.2], [0.2]]), np.array([1.0, 3.0, 2.0, 2.0]))
    >>> ordering.flush()[0].ravel().tolist()
    [0.1, 0.2, 0.3]
    """

    def __init__(self, width: int, max_lateness: float = 0.0) -> None:
        self._width = width
        self._max_lateness = float(max_lateness)
        room = min(_MOST_QUEUED_VALUES // width, _MOST_QUEUED) if max_lateness else 0
        self._most_queued = max(room, _FEWEST_QUEUED)
        self._state = np.zeros(1, _STATE)
        for name in ("start", "floor", "newest", "previous"):
            self._state[name] = -np.inf
        self._prints = np.zeros(duplicates.REMEMBERED, np.uint32)
        self._holes = np.zeros((clock.HOLES, 2))
        self._recent = np.zeros((RING, width + 1))
        self._queue = np.zeros((2, width + 1))

    @property
    def samples_seen(self) -> int:
        """The samples taken in, held ones too, but not duplicates."""
        return int(self._state["seen"][0])

    @property
    def counts(self) -> dict[str, int]:
        """How often each kind of disorder was met."""
        return {name: int(self._state[name][0]) for name in COUNTS}

    def push(self, values: Floats, times: Floats) -> Released:
        """Take (n, width) samples and their n times, and return the samples that are due."""
        return self._run(values, times, False)

    def flush(self) -> Released:
        """Return all the samples still held. More may be pushed afterwards."""
        return self._run(np.empty((0, self._width)), np.empty(0), True)

    def _run(self, values: Floats, times: Floats, ending: bool) -> Released:
        room = len(times) + LOOKAHEAD + len(self._queue)
        rows, seen = np.empty((room, self._width)), np.empty(room, np.int64)
        cleaned, present = np.empty(room), np.empty(room)
        count, stopped_at = _order(
            self._state, self._prints, self._holes, self._recent, self._queue, self._most_queued,
            self._max_lateness, values, times, ending, rows, cleaned, seen, present,
        )  # fmt: skip
        released = rows[:count], cleaned[:count], seen[:count], present[:count]
        if stopped_at < 0:
            return released
        self._lay_out(self._queued())
        rest = self._run(values[stopped_at:], times[stopped_at:], ending)
        return cast(Released, tuple(map(np.concatenate, zip(released, rest, strict=True))))

    def _queued(self) -> Floats:
        state = self._state[0]
        places = state["head"] + np.arange(state["judged"] - state["released"])
        queued: Floats = self._queue[places % len(self._queue)]
        return queued

    def _lay_out(self, queued: Floats) -> None:
        """Move the queue to a ring with room to spare."""
        self._queue = np.zeros((min(2 * len(queued) + 2, self._most_queued), self._width + 1))
        self._queue[: len(queued)] = queued
        self._state["head"] = 0

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The whole state, for `restore`."""
        state = self._state.copy()
        state["head"] = 0
        return {
            "state": state.view(np.int64),
            "prints": self._prints[: self.samples_seen].copy(),
            "holes": self._holes.copy(),
            "recent": self._recent.copy(),
            "queue": self._queued(),
        }

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]], max_lateness: float = 0.0) -> Self:
        """Carry on from `arrays`, or raise `StateError` if they do not fit together."""
        try:
            ordering = cls(arrays["recent"].shape[1] - 1, max_lateness)
            ordering._state.view(np.int64)[:] = arrays["state"]
            ordering._prints[: ordering.samples_seen] = arrays["prints"]
            ordering._holes[:] = arrays["holes"]
            ordering._recent[:] = arrays["recent"]
            ordering._lay_out(arrays["queue"])
        except (LookupError, ValueError, ZeroDivisionError) as error:
            raise StateError(f"the saved order of samples is damaged: {error}") from None
        state = ordering._state[0]
        queued, waiting = state["judged"] - state["released"], state["seen"] - state["judged"]
        if not (queued == len(arrays["queue"]) < ordering._most_queued and 0 <= waiting < RING):
            raise StateError("the saved order of samples is damaged: its counts disagree")
        return ordering


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for column in range(len(source)):  # Far faster, and faster to compile, than a slice assignment.
        target[column] = source[column]


@kernel
def _order(
    states: Any,
    prints: NDArray[np.uint32],
    holes: Floats,
    recent: Floats,
    queue: Floats,
    most_queued: int,
    max_lateness: float,
    values: Floats,
    times: Floats,
    ending: bool,
    rows: Floats,
    cleaned: Floats,
    seen: Integers,
    present: Floats,
) -> tuple[int, int]:
    """Fill the last four arrays. Return how many rows came out, and the position in `values` at
    which the queue needed more room, or -1."""
    state, bits, size = states[0], recent.view(np.uint64), len(queue)
    first = state.released

    def release() -> None:
        out, head = state.released - first, state.head
        _copy(queue[head, 1:], rows[out])
        cleaned[out] = queue[head, 0] if queue[head, 0] > -np.inf else np.nan
        seen[out] = state.seen
        present[out] = clock.present(state, recent[(state.seen - 1) % RING, 0], max_lateness)
        clock.advance(state, holes, queue[head, 0])
        state.released += 1
        state.head = head + 1 if head + 1 < size else 0

    def enqueue(verdict: int) -> None:
        row = state.judged % RING
        if verdict <= RESET:
            state.previous = recent[row, 0]
            state.reordered += state.previous < state.newest
        time = max(state.previous, state.floor)
        state.newest = max(state.newest, time)
        place = state.head + state.judged - state.released
        place -= size * (place >= size)
        while place != state.head and queue[place - 1, 0] > time:
            _copy(queue[place - 1], queue[place])
            place = place - 1 if place else size - 1
        _copy(recent[row], queue[place])
        if verdict == LATE:
            queue[place] = np.nan
        queue[place, 0] = time
        state.late += verdict == LATE
        state.wild += verdict == WILD
        state.untimed += verdict == UNTIMED
        state.judged += 1

    for position in range(len(times) + ending * (state.seen - state.judged)):
        if state.judged - state.released == size:
            return state.released - first, min(position, len(times))
        if position < len(times):
            row = state.seen % RING
            recent[row, 0] = times[position] if np.isfinite(times[position]) else np.nan
            _copy(values[position], recent[row, 1:])
            rises = recent[row, 0] >= recent[row - 1, 0]
            # A time above all that are known cannot be a duplicate's.
            known = state.rising < RING or not rises or recent[row, 0] <= state.newest
            if is_duplicate(state, prints, recent, bits, known):
                state.duplicate += 1
                continue
            state.rising = state.rising + 1 if rises else 0
            state.seen += 1
            if state.seen - state.judged < RING:
                continue

        row, verdict = state.judged % RING, TRUSTED
        if state.rising >= RING and -np.inf < state.newest <= recent[row, 0]:
            earliest = recent[row, 0]
        else:
            earliest = clock.earliest_to_come(state, recent)
            verdict = clock.judge(state, holes, recent, max_lateness)
        if verdict == RESET:
            while state.released < state.judged:
                release()
            clock.restart(state, holes)
            state.reset += 1
        enqueue(verdict)

        # The lower of the last two times, so that one wild time does not end everyone's wait.
        now, last = state.newest, (state.seen - 1) % RING
        if recent[last, 0] > now and recent[last - 1, 0] > now:
            now = min(recent[last, 0], recent[last - 1, 0])
        due = -np.inf if verdict == RESET else min(earliest, now - max_lateness)
        while state.released < state.judged and (
            queue[state.head, 0] <= due or state.judged - state.released == most_queued
        ):
            release()

    while ending and state.released < state.judged:
        release()
    return state.released - first, -1
