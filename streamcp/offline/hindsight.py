"""The default estimator: read the recording twice with the stream's own watch.

The first reading learns the baseline and finds the changes roughly. The second starts with that
baseline, and refits each change on all the rows up to the next, as the paper's Algorithm 1 does.
Where both took many weak steps for drift, a third examines those steps.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from streamcp.baseline import predictor, readings
from streamcp.inference.bounds import PATIENCE, interval, rows_to_await
from streamcp.inference.look import Fit
from streamcp.inference.shapes import STEP
from streamcp.kernels.compiled import Floats, Integers
from streamcp.offline.weak_steps import likelier_steps
from streamcp.online import moves, training
from streamcp.online.buffer import Buffer, begin_levels
from streamcp.online.finding import Finding
from streamcp.online.saving import restore_watch, save_watch
from streamcp.online.watch import Watch
from streamcp.settings import DetectorSettings

_FIRST_LESSON = 4096  # The rows whose baseline the second reading starts from. It goes on learning.
_LONGER_BUFFER = 2  # Nobody waits for these events, so fainter changes are worth looking for.
_GRADUAL_PATIENCE = 4 * PATIENCE  # Far more of a move would only show that no shape is exact.
_CLEAR = 1.5  # In thresholds. Noise alone gets there a hundred times less often.
_SAME_CHANGE = 0.99  # The confidence of the interval that tells.
_MOSTLY_STILL = 0.5  # A channel that repeats this share of its values moves in ticks or reports.


class Change(NamedTuple):
    """A finding, with the stamps of the rows that it was fitted on."""

    finding: Finding
    stamps: Floats


def find_changes(
    rows: Floats, times: Floats, indices: Integers, settings: DetectorSettings
) -> list[Change]:
    """All the changes in a recording's rows, in order. Some may lie close together."""
    first = Watch(rows.shape[1], _with_buffer(settings, settings.buffer_length, len(rows)))
    lesson, rest = slice(_FIRST_LESSON), slice(_FIRST_LESSON, None)
    is_short = len(rows) <= _FIRST_LESSON
    found = list(first.take(rows[lesson], times[lesson], indices[lesson], 0, is_short))
    settings = _with_buffer(settings, _LONGER_BUFFER * settings.buffer_length, len(rows))
    second = _Hindsight(first, settings)
    if not is_short:
        found += first.take(rows[rest], times[rest], indices[rest], 0, True)
    second.expected = [finding.row for _, finding in found]
    second.expects_steps = all(finding.kind == "step" for _, finding in found)
    changes = second.read(rows, times, indices)
    if steps := _weak_steps(rows, first, [change.finding for change in changes]):
        rival = _AtSteps(first, settings, steps).read(rows, times, indices)
        # One more change from a second search may be chance, unless it is a clear one.
        clear = sum(one.finding.fit.evidence >= _CLEAR * first.rules.threshold for one in rival)
        if max(clear, len(rival) - 1) > len(changes):
            return rival
    return changes


def _with_buffer(settings: DetectorSettings, capacity: int, rows: int) -> DetectorSettings:
    """A short recording needs no more than room for itself and for as long a wait."""
    return settings.model_copy(update={"buffer_length": min(capacity, 2 * rows + 64)})


def _weak_steps(rows: Floats, first: Watch, found: list[Finding]) -> list[int] | None:
    settings, stillness = first.settings, first.buffer.readings[:, readings.STILLNESS].ravel()
    if settings.blur or settings.season or stillness.max() > _MOSTLY_STILL:
        return None
    if any(finding.kind != "step" for finding in found):  # Steps would make stairs of a ramp.
        return None
    limits = first.rules.threshold, settings.min_segment, settings.noise_floor
    return likelier_steps(rows, [finding.row for finding in found], *limits)


class _Hindsight(Watch):
    """A watch that knows the baseline from its first row, and where the next change will come."""

    def __init__(self, first: Watch, settings: DetectorSettings) -> None:
        super().__init__(first.buffer.width, settings)
        self.buffer = self.keeper.buffer = _learnt_buffer(first, settings, self.keeper.weight_limit)
        self.rules = self.rules._replace(is_thorough=True)
        self.shortest_segment = 0  # Changes too close together are merged afterwards.
        self.expected: list[int] = []
        self.expects_steps = False
        """Whether the first reading found nothing else. A ramp also begins like a step."""
        self.changes: list[Change] = []
        self._stop = np.inf
        """The row of the change after the pending one."""

    def read(self, rows: Floats, times: Floats, indices: Integers) -> list[Change]:
        """Take a whole recording, and return its changes."""
        for _ in self.take(rows, times, indices, 0, True):
            pass
        return self.changes

    def _next_after(self, split: int) -> float:
        dropped = self.buffer.status.dropped
        place = bisect_left(self.expected, dropped + split + self.settings.min_segment)
        return self.expected[place] - dropped if place < len(self.expected) else np.inf

    def _end(self) -> int:
        end, stop = super()._end(), self._stop - self.buffer.status.dropped
        is_cut = self.candidate and self.pending and self.candidate.split < stop < end
        return int(stop) if is_cut else end

    def _outlived_candidate(self, fit: Fit | None, end: int) -> Fit | None:
        # Where a change ends is known, so one that is still significant need not be cut short.
        next_row = self.candidate.split + self.settings.min_segment if self.candidate else 0
        if fit and fit.evidence >= self.rules.threshold and fit.split < next_row:
            return None
        return super()._outlived_candidate(fit, end)

    def _rows_wanted(self, fit: Fit) -> float:
        if fit.evidence < self.rules.threshold:
            return super()._rows_wanted(fit)
        # An expected change within this one's interval is the same change.
        stop = self._next_after(interval(fit, _SAME_CHANGE)[1] if fit.shape == STEP else fit.split)
        self._stop = stop + self.buffer.status.dropped
        wanted = min(stop - fit.split, self._horizon)
        if fit.shape == STEP:
            return wanted
        return min(wanted, rows_to_await(fit, _GRADUAL_PATIENCE, self._horizon, True))

    def _look(self, is_last: bool) -> Finding | None:
        if self.buffer.status.is_paused:
            self.buffer.status.is_paused = False
            self.buffer.reset_leads()
        return super()._look(is_last)

    def _await(self, fit: Fit, wanted: float) -> None:
        super()._await(fit, wanted)
        # Until a clear step's rows are all in, the scan would only find that step again.
        is_clear = fit.shape == STEP and fit.evidence >= _CLEAR * self.rules.threshold
        if is_clear and self.expects_steps:
            self.buffer.status.due = fit.split + max(int(wanted), fit.age + 1)
            self.buffer.status.is_paused = True

    def _settle(self, fit: Fit, fits: list[Fit]) -> Finding | None:
        stamps = self.buffer.stamps[: self.buffer.status.filled].copy()
        if finding := super()._settle(fit, fits):
            self.changes.append(Change(finding, stamps))
        return finding


class _AtSteps(_Hindsight):
    """A watch that takes all channels to be still, and examines the given steps alone."""

    def __init__(self, first: Watch, settings: DetectorSettings, steps: list[int]) -> None:
        super().__init__(first, settings.model_copy(update={"max_correlation": 0.0}))
        self.expected, self._untried = steps, steps[::-1]
        # Dependence that shows between the steps still weakens their evidence.
        self.rules = first.rules._replace(fits_shapes=False)
        self.buffer.status.is_paused = True

    def _look(self, is_last: bool) -> Finding | None:
        status = self.buffer.status
        status.due = status.scanned + status.capacity
        while self._untried:
            split = self._untried[-1] - status.dropped
            end = int(min(self._next_after(split), split + self._horizon))
            if end > status.scanned and not is_last:
                status.due = end
                break
            self._untried.pop()
            end = min(end, status.scanned)
            if 2 <= split < end and (fit := self._examine(0, split, end)):
                finding = self._settle(fit, [fit])
                status.due = 0
                return finding
        return None


def _learnt_buffer(first: Watch, settings: DetectorSettings, weight_limit: float) -> Buffer:
    """An empty buffer with all that a watch has learnt, but nothing of where its stream stood."""
    buffer = restore_watch(first.buffer.width, settings, save_watch(first)).buffer
    status, move = buffer.status, first.keeper.move
    buffer.drop(status.filled, status.filled, move is None or move.is_normal)
    moves.stop_moving(buffer)
    training.come_of_age(buffer)
    for view in range(len(buffer.views)):
        training.refit_weights(buffer, view, weight_limit)
    status.staged = status.dropped = status.scanned = status.due = 0
    status.last_index = status.last_time = np.nan
    buffer.readings[:, [readings.LAST_RAW, readings.LAST, readings.BEFORE_LAST]] = np.nan
    buffer.tails[:, : predictor.AVERAGES] = buffer.tails[:, predictor.LEVEL] = 0.0
    begin_levels(buffer.tails)
    buffer.reset_leads()
    buffer.rewind()
    return buffer
