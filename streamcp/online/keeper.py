"""Decide what the baseline learns, and when: the rows between changes, but not the changes."""

import numpy as np

from streamcp.baseline import causes, season
from streamcp.inference.bounds import DRIFTING
from streamcp.inference.look import Fit
from streamcp.inference.shapes import STEP
from streamcp.online import moves, training
from streamcp.online.buffer import Buffer, View, begin_levels
from streamcp.online.intake import SPREAD_LAG
from streamcp.online.moves import Move
from streamcp.settings import DetectorSettings

# All were set on the simulated tables of docs/accuracy.md.
# In rows, once doubling from the start has reached them. Each refit costs a pass over the buffer.
_CAUSES_EVERY, _NO_CAUSES_EVERY, _WEIGHTS_EVERY = 2048, 8192, 2048
_FEWEST_TO_LEARN = 64
_UNLEARNT_SHARE, _MOST_UNLEARNT = 0.4, 192  # The newest rows may hold a change that is yet to show.
# A step is what a wandering level gives by chance, and is learnt, if it is below both of these.
_CLEAR_SHARPNESS = 2.0
_CLEAR_EVIDENCE = 200.0  # Its sharpness times the quiet rows before it.
_SHORTEST_ROUTINE = 16


def _known_overlap(settings: DetectorSettings) -> float:
    """The windows that share each sample, where that stands in for a learnt dependence; or 0.

    Free weights would take smooth windows for a wandering level, and a smeared step for more of it.
    """
    is_free = settings.max_correlation > DRIFTING
    return settings.window_seconds / settings.hop_seconds * is_free


class Keeper:
    """Looks after one buffer between close looks."""

    def __init__(self, buffer: Buffer, settings: DetectorSettings) -> None:
        self.buffer, self._settings = buffer, settings
        self.overlap = _known_overlap(settings)
        self.weight_limit = 0.0 if self.overlap else settings.max_correlation
        self.since_change = 0
        """The rows from the last published change to the buffer's first."""
        self.usual_quiet = 0
        """The rows of rest before that change, or half those before an earlier one."""
        self.move: Move | None = None
        self.causes_due = self.weights_due = 0
        self._is_stale = False
        buffer.status.due = 2 * _SHORTEST_ROUTINE

    def make_room(self) -> None:
        """Learn from the oldest quarter of a full buffer, and drop it."""
        self._is_stale = training.forget_repeats(self.buffer) or self.move is not None
        self._drop(self.buffer.status.capacity // 4)
        if self.move and self.move.age > self.buffer.status.capacity // 2:
            self.move.is_normal = True
        self._refit_weights(is_urgent=self.move is not None)
        self.finish_look()

    def follow_season(self) -> None:
        """Lay the season out or, once it has passed, take it out of all rows to come."""
        buffer = self.buffer
        if not buffer.status.slot_seconds:
            training.lay_out_season(buffer)
            return
        season.adopt_first_season(buffer.slots, buffer.running)
        buffer.status.is_learnt = True
        self._drop(buffer.status.filled, learnt=0)
        buffer.forget()
        self.move, self.since_change, self.causes_due, self.weights_due = None, 0, 0, 0
        buffer.status.scanned = buffer.status.due = 2 * _SHORTEST_ROUTINE
        buffer.rewind()

    def prepare_look(self, end: int, is_routine: bool, is_busy: bool) -> bool:
        """Renew what a look depends on. Return whether shared causes were fitted anew."""
        buffer, seen = self.buffer, self.buffer.status.rows_seen
        self._is_stale = training.forget_repeats(buffer)
        # The features of a window move together by their nature.
        if (
            seen < self.causes_due
            or is_busy
            or self.move
            or self._settings.blur
            or buffer.width < 2
        ):
            return False
        if not is_routine:
            end = min(max(buffer.leads, key=lambda lead: lead.strength).split, end)
        if end < causes.FEWEST_ROWS:
            return False
        is_found = training.refit_causes(buffer, end)
        self.causes_due = seen + min(seen, _CAUSES_EVERY if is_found else _NO_CAUSES_EVERY)
        self._is_stale |= is_found
        return is_found

    def learn_early(self, view: int, fit: Fit | None) -> bool:
        """While a view is young, fit it to the buffer too, but not to the change in question."""
        buffer = self.buffer
        if not training.is_young(buffer, view):
            return False
        rows, learnt, split = buffer.status.filled, buffer.learnt[view], -1
        if fit is None:
            unlearnt = int(min(_UNLEARNT_SHARE * (rows + learnt), _MOST_UNLEARNT))
            rows = max(rows - unlearnt, min(rows, _FEWEST_TO_LEARN - learnt), 1)
        elif fit.shape == STEP:
            split = fit.split
        elif learnt + fit.split >= _FEWEST_TO_LEARN:
            rows = fit.split
        training.refit_weights(buffer, view, self.weight_limit, rows, split, self._move_is_normal)
        self._is_stale = True
        return True

    def is_at_rest(self, view: int, end: int) -> bool:
        """Whether a view has a grown baseline, and a long stretch without any move."""
        is_long = end >= self.buffer.status.capacity // 2
        return is_long and self.move is None and not training.is_young(self.buffer, view)

    def finish_look(self) -> None:
        """Have the scan catch up with whatever has changed."""
        if self._is_stale:
            self.buffer.rewind()
        self._is_stale = False

    def rest(self, end: int, is_routine: bool) -> None:
        """After a look that found nothing: close a move that has ended, and plan the next look."""
        buffer, move = self.buffer, self.move
        if move:
            is_flat, self._is_stale = moves.refit_slopes(buffer, end), True
            needed = min(move.flat_rows, buffer.status.capacity // 2)
            if is_flat and end == buffer.status.filled and end >= needed:
                if not move.is_normal:  # The earlier half may hold the last of its tail.
                    self._drop(end // 2)
                self.move = None
                moves.stop_moving(buffer)
        if is_routine or move:
            self._plan_routine_look()

    def begin_segment(
        self, fit: Fit, fits: list[Fit], high: int, is_news: bool, is_bend: bool
    ) -> None:
        """Learn the rows before a change, and start the buffer after it."""
        buffer, blur = self.buffer, self._settings.blur
        quiet, length = self.since_change + fit.split, moves.finished_length(fit)
        is_chance = fit.sharpness < _CLEAR_SHARPNESS and quiet * fit.sharpness < _CLEAR_EVIDENCE
        start = min(high + blur, fit.end) if blur else fit.split + (length or 0)
        if self.move:
            moves.refit_slopes(buffer, fit.split)
        self._drop(start, learnt=max(fit.split - blur, 0))
        if is_news or blur:
            self.since_change = start - fit.split
            self.usual_quiet = max(quiet, self.usual_quiet // 2)

        is_learnt = is_chance
        if length is None or is_bend:
            move = self.move = self.move or Move.starting(fit, self.usual_quiet * is_news)
            move.is_normal |= move.age + (fit.age if length is None else length) > move.quiet
            is_learnt = move.is_normal
            moves.mark_moving(buffer, fits)
        if length or not is_learnt:
            begin_levels(buffer.tails)
        if self.move:
            moves.refit_slopes(buffer, fit.end - start)
        if View.SPREADS in buffer.views:  # The move into the new level is no part of its spread.
            buffer.rows[buffer.part(View.SPREADS), :SPREAD_LAG] = np.nan

        self._refit_weights(is_urgent=is_chance)
        buffer.reset_leads()
        # The rows since are scanned again, unless they are a move that has just been fitted.
        buffer.status.scanned = fit.age if length is None else 0
        self._plan_routine_look()
        self._is_stale = True
        self.finish_look()

    @property
    def _move_is_normal(self) -> bool:
        return self.move is not None and self.move.is_normal

    def _drop(self, count: int, learnt: int | None = None) -> None:
        self.buffer.drop(count, count if learnt is None else learnt, self._move_is_normal)
        self.since_change += count
        if self.move:
            self.move.age += count

    def _refit_weights(self, is_urgent: bool) -> None:
        buffer = self.buffer
        if is_urgent or buffer.learnt[0] >= self.weights_due:
            learnt, half = buffer.learnt[0], buffer.status.capacity // 2
            self.weights_due = learnt + max(half, min(learnt // 4, _WEIGHTS_EVERY, 4 * half))
            for view in range(len(buffer.views)):
                if not training.is_young(buffer, view):
                    training.refit_weights(buffer, view, self.weight_limit)
            self._is_stale = True

    def _plan_routine_look(self) -> None:
        """The scan is weak soon after a change, and a young baseline or a move needs renewing."""
        buffer, newest = self.buffer, len(self.buffer.views) - 1
        end = buffer.status.scanned
        wait = min(max(2 * end, 8 * self._settings.min_segment), buffer.status.capacity // 2)
        if training.is_young(buffer, newest):
            wait = min(wait, max((buffer.learnt[newest] + end) // 2, _SHORTEST_ROUTINE))
        if self.move:
            wait = min(wait, max(end // 2, _SHORTEST_ROUTINE))
        buffer.status.due = end + wait
