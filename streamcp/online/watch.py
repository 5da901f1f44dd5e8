"""Decide when to look closely, and what becomes of a candidate: it waits, fades or is settled."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from streamcp.inference.bounds import PATIENCE, interval, rows_to_await
from streamcp.inference.look import Fit, Rules, examine
from streamcp.inference.shapes import is_abrupt
from streamcp.kernels.compiled import Floats, Integers
from streamcp.online import moves
from streamcp.online.advance import Stop, advance
from streamcp.online.buffer import Buffer, View
from streamcp.online.finding import Finding, describe
from streamcp.online.intake import SPREAD_LAG
from streamcp.online.keeper import Keeper
from streamcp.online.scan import WEAKEST_LEAD
from streamcp.settings import DetectorSettings

# All were set on the simulated tables of docs/accuracy.md.
_SLACK = 1.5  # Chernoff's bound overstates a chance by more than this much surprise.
# Shares of the threshold.
_TRIGGER = 0.65  # A scan is rougher than a look, and must not be what holds an event back.
_SUSPECT = 0.55  # A change this strong is not published, but neither is it learnt as noise.
_EXCURSION = 1.2  # A look that chooses both ends of a stretch needs more evidence.
_FIRST_ROWS = 2.0  # A stream's first rows say too little of its noise, and sensors warm up.
_OWN_PARTS_TRUST = 0.7  # Real channels answer their causes only roughly in proportion.
# Shares of a trigger.
_MATURE_ROUTINE = 0.8  # A routine look leaves a weaker lead alone, once a long rest has passed.
_RAISE, _MOST_RAISE = 1.15, 2.0  # After a look in vain, the same lead must grow before the next.
_ABOVE_CANDIDATE = 2.5  # Times a candidate's evidence: what a rival must show meanwhile.
_FADED = 0.75  # The evidence for a lasting change seldom falls to this share.
_SUSPECT_PATIENCE = 2.0  # Times the usual wait, in which a suspect may yet become significant.
_GROWING = 1.1  # A suspect whose evidence has grown by this factor is given more time.
_SPREAD_PATIENCE = 50.0  # The root of a move has light tails, so its walk settles sooner.
_SECOND_LOOK = 12  # The readings after which a smeared or doubtful step is tried again.
_STALE_GUESS = 2.5  # Times its age: a candidate is looked at again by then, ripe or not.


@dataclass
class Candidate:
    """A change that waits for more rows."""

    split: int
    view: int
    end: int
    """The rows at its last look."""
    evidence: float
    is_loud: bool = False
    """Whether it stood out plainly, but was too recent to test."""


class Watch:
    """Finds the changes in one stream of rows.

    It is in one of three states. It *warms up* until it has seen enough rows. It then *scans*
    until a lead passes its trigger or a routine look is due. A look that finds something leaves a
    `candidate`, which is looked at again until it fades or is settled, and scanning resumes.
    """

    def __init__(self, width: int, settings: DetectorSettings) -> None:
        self.settings = settings
        threshold = math.log(settings.false_alarm_every) - _SLACK
        self.buffer = Buffer(width, settings, _TRIGGER * threshold)
        self.keeper = Keeper(self.buffer, settings)
        self.candidate: Candidate | None = None
        self.rules = Rules(
            threshold=threshold,
            fewest_after=settings.min_segment - self.buffer.status.lookahead,
            max_inflation=(1 + settings.max_correlation) / (1 - settings.max_correlation),
            fits_shapes=not settings.blur,  # Windows make a ramp of every step.
            least_inflation=max(self.keeper.overlap, 1.0),
        )
        self.shortest_segment = settings.min_segment
        self._horizon = settings.buffer_length // 2

    @property
    def warmed_up(self) -> bool:
        """Whether enough has been seen to look for changes."""
        return bool(self.buffer.status.rows_seen >= self.buffer.status.warm_up)

    @property
    def pending(self) -> bool:
        """Whether a significant change is waiting for more rows."""
        return self.candidate is not None and self.candidate.evidence >= self.rules.threshold

    def rows_to_next_scan(self) -> int:
        """Fewer than these can confirm nothing. It is 0 while the watch warms up."""
        status = self.buffer.status
        if status.rows_seen - status.staged < status.warm_up:
            return 0
        return max(int(status.block + status.lookahead - status.staged), 0)

    def take(
        self, rows: Floats, times: Floats, indices: Integers, first_index: int, ending: bool = False
    ) -> Iterator[tuple[int, Finding]]:
        """Yield each change that is confirmed, with the number of `rows` that it took.

        With `ending` no more rows will follow, so a significant change is confirmed as it is.
        """
        taken, status = 0, self.buffer.status
        while True:
            stop, taken = advance(
                self.buffer.boxed, rows, times, indices, first_index, taken, ending
            )
            if stop == Stop.DONE and not (ending and self.warmed_up):
                return
            dropped = status.dropped
            if stop == Stop.FULL:
                self.keeper.make_room()
            elif stop == Stop.SEASON:
                self.keeper.follow_season()
            elif finding := self._look(is_last=stop == Stop.DONE):
                yield taken, finding
            if candidate := self.candidate:
                candidate.split -= status.dropped - dropped
                candidate.end -= status.dropped - dropped
                self.candidate = candidate if candidate.split >= 2 else None
            if stop == Stop.DONE and status.dropped == dropped:
                return

    def _look(self, is_last: bool) -> Finding | None:
        buffer, end = self.buffer, self._end()
        if end < 2 + self.rules.fewest_after:
            buffer.forget_leads()
            return None
        is_routine = is_last or end >= buffer.status.due
        is_routine |= self.keeper.prepare_look(end, is_routine, is_busy=self.candidate is not None)
        fits = [
            fit
            for view in range(len(buffer.views))
            if (fit := self._examine_view(view, end, is_routine))
        ]
        fit = self._leading(fits)
        if outlived := self._outlived_candidate(fit, end):
            return self._settle(outlived, [outlived])
        if fit is None:
            self._dismiss(end, is_routine)
        elif self._is_too_recent(fit):
            fewest = self.rules.fewest_after
            readings = fewest if fit.readings < fewest else _SECOND_LOOK
            self._await(fit, readings * fit.age / fit.readings)
        elif self._is_a_pulse(fit):
            self._dismiss(end, is_routine)
        elif (is_last and fit.evidence >= self.rules.threshold) or fit.age >= (
            wanted := self._rows_wanted(fit)
        ):
            return self._settle(fit, fits)
        else:
            self._await(fit, wanted)
        buffer.forget_leads()
        self.keeper.finish_look()
        return None

    def _end(self) -> int:
        """The rows that a look may use."""
        return int(self.buffer.status.scanned)

    def _examine_view(self, view: int, end: int, is_routine: bool) -> Fit | None:
        """The better of the candidate and the scan's lead."""
        lead = self.buffer.leads[view]
        splits = [self.candidate.split] if self.candidate else []
        is_elsewhere = not splits or abs(lead.split - splits[0]) >= self.settings.min_segment
        routine = _MATURE_ROUTINE if self.keeper.is_at_rest(view, end) else WEAKEST_LEAD
        if is_elsewhere and lead.strength >= (routine if is_routine else 1):
            splits.append(lead.split)
        fits = [fit for split in splits if (fit := self._examine(view, split, end))]
        # A candidate that has come to nothing must not hide a change that is too recent to test.
        is_hollow = all(fit.evidence < _SUSPECT * self.rules.threshold for fit in fits)
        fit = (self._leading(fits) if is_hollow else None) or _strongest(fits)
        if self._has_faded(fit, view):  # Learning now would take an excursion for drift.
            return fit
        if (fit or is_routine) and self.keeper.learn_early(view, fit) and fit:
            return self._examine(view, fit.split, end)
        return fit

    def _examine(self, view: int, split: int, end: int) -> Fit | None:
        fit = examine(self.buffer.stretch(view, end), split, self.rules)
        if fit:
            fit.view = view
            if self.buffer.views[view] == View.OWN_PARTS:
                fit.evidence *= _OWN_PARTS_TRUST
        return fit

    def _has_faded(self, fit: Fit | None, view: int) -> bool:
        """Whether a significant candidate has lost much of its evidence since its last look."""
        if not (self.candidate and self.pending and self.candidate.view == view):
            return False
        return fit is None or fit.evidence < _FADED * self.candidate.evidence

    def _is_too_recent(self, fit: Fit) -> bool:
        is_smeared = fit.is_loud and fit.evidence < _SUSPECT * self.rules.threshold
        return fit.readings < max(self.rules.fewest_after, _SECOND_LOOK * is_smeared)

    def _is_a_pulse(self, fit: Fit) -> bool:
        """Whether the rows that are held back show that a change lasts less than a segment."""
        missing = self.settings.min_segment - fit.age
        if missing <= 0 or self.buffer.views[fit.view] != View.LEVELS:
            return False
        return self.buffer.goes_back(*fit.strongest_jump(), missing)

    def _is_apart(self, fit: Fit) -> bool:
        """Whether a segment parts it from the last event, and from a silent change it undoes."""
        if fit.split >= self.shortest_segment:
            return True
        is_level = self.buffer.views[fit.view] == View.LEVELS
        if is_level and self.buffer.undoes_start(*fit.strongest_jump()):
            return False
        return self.keeper.since_change + fit.split >= self.shortest_segment

    def _leading(self, fits: list[Fit]) -> Fit | None:
        """A significant change comes first, then one too recent to test, then a suspect."""
        tested = _strongest([fit for fit in fits if not self._is_too_recent(fit)])
        strength = tested.evidence / self.rules.threshold if tested else 0.0
        recent = next(filter(self._is_too_recent, fits), None)
        return tested if strength >= 1 or (strength >= _SUSPECT and not recent) else recent

    def _outlived_candidate(self, fit: Fit | None, end: int) -> Fit | None:
        """If the level has gone back, or on to another, judge the candidate on the rows between."""
        candidate, threshold = self.candidate, self.rules.threshold
        if candidate is None or not (
            candidate.is_loud or candidate.evidence >= _SUSPECT * threshold
        ):
            return None
        shortest = candidate.split + self.settings.min_segment
        if fit and fit.split >= shortest:
            stops, needed = {fit.split}, _SUSPECT if fit.evidence >= threshold else 1.0
        elif (
            fit is None
            or (fit.evidence < threshold and (candidate.is_loud or self.pending))
            or self._has_faded(fit, candidate.view)
        ):
            stops, needed = {max(candidate.end, shortest), (candidate.end + end) // 2}, _EXCURSION
        else:
            return None
        ends = sorted(stop for stop in stops if shortest <= stop < end)
        part = _strongest([self._examine(candidate.view, candidate.split, stop) for stop in ends])
        if not part or part.evidence < needed * threshold or part.age < self.settings.min_segment:
            return None
        # A loud candidate that was never tested stands only for itself.
        is_elsewhere = abs(part.split - candidate.split) >= self.settings.min_segment
        return None if candidate.is_loud and is_elsewhere else part

    def _rows_wanted(self, fit: Fit) -> float:
        is_spread = self.buffer.views[fit.view] == View.SPREADS
        patience = _SPREAD_PATIENCE if is_spread else PATIENCE
        wanted = rows_to_await(
            fit, patience, self._horizon, self.rules.fits_shapes and not is_spread
        )
        if fit.evidence >= self.rules.threshold:
            if self.keeper.move and moves.is_faint_step(fit, self.rules.threshold):
                wanted = max(wanted, _SECOND_LOOK)
            return min(wanted, self.settings.max_wait, self._horizon)
        wanted = max(wanted, self.settings.min_segment * self.rules.least_inflation / 2)
        wanted = max(_SUSPECT_PATIENCE * wanted, 2 * self.settings.min_segment)
        if self.candidate is None or fit.evidence > _GROWING * self.candidate.evidence:
            wanted = max(wanted, _SUSPECT_PATIENCE * fit.age)
        return min(wanted, self._horizon)

    def _await(self, fit: Fit, wanted: float) -> None:
        is_loud = fit.is_loud and fit.readings < self.rules.fewest_after
        self.candidate = Candidate(fit.split, fit.view, fit.end, fit.evidence, is_loud)
        age = max(int(min(wanted, _STALE_GUESS * fit.age)), self.rules.fewest_after, fit.age + 1)
        self.buffer.status.due = fit.split + age
        least = _ABOVE_CANDIDATE * fit.evidence
        for lead in self.buffer.leads[: len(self.buffer.views)]:
            lead.triggers[:] = [max(trigger, least) for trigger in lead.triggers]
        self._raise_triggers()

    def _dismiss(self, end: int, is_routine: bool) -> None:
        if self.candidate:
            self.buffer.lead_records["triggers"] = _MOST_RAISE * self.buffer.status.trigger
        else:
            self._raise_triggers()
        self.candidate = None
        self.keeper.rest(end, is_routine)

    def _raise_triggers(self) -> None:
        for lead in self.buffer.leads[: len(self.buffer.views)]:
            lead.triggers[lead.level] *= min(max(_RAISE * lead.strength, 1.0), _MOST_RAISE)

    def _caution(self, fit: Fit) -> float:
        """What a stream's first rows add to the threshold. It fades as dependence is learnt."""
        earliness = 2 * self.settings.min_segment / int(self.buffer.status.dropped + fit.split)
        if earliness > 1:
            return _FIRST_ROWS
        return 1.0 if self.settings.blur else 1 + (_FIRST_ROWS - 1) * earliness**2

    def _settle(self, fit: Fit, fits: list[Fit]) -> Finding | None:
        """Begin a new segment at a change, and return it if it is news."""
        keeper, threshold = self.keeper, self.rules.threshold * self._caution(fit)
        low, high = interval(fit, self.settings.confidence)
        if self.buffer.views[fit.view] == View.SPREADS:
            low = max(low - SPREAD_LAG, 0)
        is_bend = keeper.move is not None and moves.is_bend(fit, threshold)
        # A move that may have begun before the segment is a trend, or the last change's tail.
        is_old = keeper.move is None and not is_abrupt(fit.shape) and low <= 1
        is_news = fit.evidence >= threshold and self._is_apart(fit) and not (is_bend or is_old)
        finding = (
            describe(self.buffer, fit, low, high, self.settings, self.rules) if is_news else None
        )
        self.candidate = None
        keeper.begin_segment(fit, fits, high, is_news, is_bend)
        return finding


def _strongest(fits: Iterable[Fit | None]) -> Fit | None:
    return max(filter(None, fits), key=lambda fit: fit.evidence, default=None)
