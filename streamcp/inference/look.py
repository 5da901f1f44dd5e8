"""A close look at one candidate: refit its start and its shape, and weigh the evidence for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from streamcp.inference.contrast import CORRELATION, JUMP, ROUGH_SCORE, SCORE, compare
from streamcp.inference.evidence import CUTS, LEVELS, greatest_surprise, surprises
from streamcp.inference.projection import Measure, Projection, choose_penalty
from streamcp.inference.shapes import STEP
from streamcp.inference.starts import Profile
from streamcp.kernels.compiled import Floats

_MOST_REFITS = 4
# Shares of the threshold, from the simulated tables of docs/accuracy.md.
_HOPELESS = 0.4  # No refit has made up for less.
_LOUD = 2.0  # A rough score this high is a change that is misplaced or too young to measure.
_AMPLE = 1.5  # With this much, the other levels of sparsity need not be tried.
# Gains in fit, which are twice a log likelihood ratio.
_SETTLED = 8.0  # A refit that gains less leaves the channels' jumps as they were.
_GRADUAL_PRICE = 10.0  # Chance gives a true step's best ramp or lag this much once in 100.
_SHAPE_CHOICE = 2.0  # A surprise: the ramps and lags amount to some seven independent tries.
_LEAST_REACH = 16  # In rows: how far back a refit may always move.
_MANY_CHANNELS = 16  # With fewer, a mean correlation over channels is too rough to use.
_REDUNDANT = 2.0  # About that of the paper's noise, which its refit copes with.
_PLAIN = 100.0  # A squared z-score, half of whose root chance never reaches.


class Stretch(NamedTuple):
    """One view of the rows since the last change, with its baseline at their start."""

    rows: Floats
    strides: Floats
    models: Floats
    trackers: Floats
    subset_counts: Floats
    end: int

    def compare(self, split: int, shape: float, fewest_after: int) -> tuple[Floats, Floats]:
        """Each channel's contrast and whitened rows, for a change of this start and shape."""
        return compare(*self[:4], self.end, split, shape, fewest_after)


class Rules(NamedTuple):
    """What a look takes from the settings."""

    threshold: float
    fewest_after: int
    """The readings that must follow a split before it can be tested."""
    max_inflation: float
    fits_shapes: bool
    least_inflation: float = 1.0
    is_thorough: bool = False
    """Whether to spend a second refit on the strongest channels alone."""


@dataclass
class Fit:
    """The change that best fits a stretch near a candidate."""

    split: int
    shape: float
    end: int
    projection: Projection
    place: int
    """The split's place in the projection."""
    profile: Profile
    measure: Measure
    contrast: Floats
    evidence: float = 0.0
    is_loud: bool = False
    view: int = 0

    @property
    def age(self) -> int:
        """The rows since the split."""
        return self.end - self.split

    @property
    def readings(self) -> int:
        """Those of them that show something of the jump."""
        return len(self.projection.rows) - self.place

    @property
    def gain(self) -> float:
        """The fall in squared error that the change brings."""
        gains = self.profile.steps if self.shape == STEP else self.profile.gradual
        return float(gains[self.place])

    @property
    def sharpness(self) -> float:
        """The paper's xi^2 / sigma^2."""
        return self.measure.jump**2 / self.measure.variance

    def strongest_jump(self) -> tuple[int, float]:
        """The column with the highest score, and its jump."""
        column = int(self.contrast[SCORE].argmax())
        return column, float(self.contrast[JUMP].flat[column])

    def lead_over_ramp(self) -> float:
        """How much better it fits than a straight move that is still going on."""
        return (self.gain - self.profile.open_ramp) / self.measure.variance


def examine(stretch: Stretch, split: int, rules: Rules) -> Fit | None:
    """Refit a change near `split` until it stays where it is. None if there is plainly nothing."""
    tried = max(min(split, stretch.end - 1), 2), STEP
    loud: Fit | None = None
    for attempt in range(_MOST_REFITS):
        contrast, whitened = stretch.compare(*tried, rules.fewest_after)
        most, rough = greatest_surprise(contrast[SCORE], stretch.subset_counts), 0.0
        if most < rules.threshold:
            rough = greatest_surprise(contrast[ROUGH_SCORE], stretch.subset_counts)
        is_loud = rough > _LOUD * rules.threshold
        is_rough = is_loud or (
            attempt == 0 and rough > max(1.5 * most, _HOPELESS * rules.threshold)
        )
        if most < _HOPELESS * rules.threshold and not is_rough:
            return loud  # A step over two rows stands out from its first, and not from its second.
        scores = contrast[ROUGH_SCORE if is_rough else SCORE]
        penalty = choose_penalty(scores)
        parts = contrast, whitened, stretch.models, tried
        projection = Projection(*parts, scores, penalty**2, penalty)
        if len(projection.rows) < 3:
            return None
        fit = _refit(projection, contrast, tried[0], stretch.end, rules)
        if rules.is_thorough and fit.measure.redundancy > _REDUNDANT and scores.max() > _PLAIN:
            # Correlated channels pass a threshold together by chance, and then blur the split.
            half = math.sqrt(scores.max()) / 2
            strongest = Projection(*parts, scores, half**2, half)
            rival = _refit(strongest, contrast, tried[0], stretch.end, rules)
            if rival.gain / rival.measure.variance > fit.gain / fit.measure.variance:
                fit, penalty = rival, half
        if is_loud:
            loud, fit.is_loud = fit, True
        if (fit.split, fit.shape) == tried or (not is_rough and _is_settled(fit, *tried)):
            break
        tried = fit.split, fit.shape
    if fit.measure.jump > 0 and most > 0:
        level = min(math.ceil(penalty / 2), LEVELS - 1)
        fit.evidence = _evidence(fit, parts, stretch, level, rules)
        fit.evidence -= _SHAPE_CHOICE * (fit.shape != STEP)
    return fit


def _refit(projection: Projection, contrast: Floats, split: int, end: int, rules: Rules) -> Fit:
    """The paper's least squares split. It is local, so an older change cannot draw it away."""
    near, places = projection.place(split), len(projection.rows)
    first = max(near - 2 * (places - near) - _LEAST_REACH, 0)
    profile = projection.profile(first, rules.fits_shapes)
    profile.steps[:2] = 0.0
    place, shape = max(int(profile.steps.argmax()), first, 2), STEP
    measure = projection.measure(place, STEP, rules.max_inflation)
    if not rules.fits_shapes or places - place < rules.fewest_after:
        profile.gradual[:] = 0.0
    start = max(int(profile.gradual.argmax()), 1)
    lead = (profile.gradual.item(start) - profile.steps.item(place)) / _GRADUAL_PRICE
    if lead > 0.25 * measure.pooled:  # A step's misfit inflates the noise that it leaves.
        rival = projection.measure(start, profile.shapes.item(start), rules.max_inflation)
        if lead > math.sqrt(rival.pooled * rival.variance):
            place, shape, measure = start, profile.shapes.item(start), rival
    split = max(projection.rows.item(place), 2)
    return Fit(split, shape, end, projection, place, profile, measure, contrast)


def _is_settled(fit: Fit, split: int, shape: float) -> bool:
    """Whether the channels were compared at nearly as good a start and shape as the best."""
    if shape != STEP:
        return fit.shape != STEP
    place = min(fit.projection.place(split), len(fit.profile.steps) - 1)
    return bool(fit.gain - fit.profile.steps[place] < _SETTLED * fit.measure.pooled)


def _evidence(
    fit: Fit,
    parts: tuple[Floats, Floats, Floats, tuple[int, float]],
    stretch: Stretch,
    refitted_level: int,
    rules: Rules,
) -> float:
    """The best surprise of any level of sparsity, less what its channels repeat of each other."""
    shared = max(_shared_inflation(fit.contrast, stretch, rules), rules.least_inflation)
    scores = fit.contrast[SCORE] / shared
    found = surprises(scores, stretch.subset_counts).tolist()
    evidence = found[refitted_level] / max(fit.measure.redundancy / shared, 1.0)
    split, shape = parts[-1]
    for level in reversed(range(LEVELS)):
        if evidence < _AMPLE * rules.threshold and found[level] > max(
            evidence, rules.threshold / 2
        ):
            part = Projection(*parts, scores, CUTS[level], 0.0)
            place = min(part.place(split), len(part.rows) - 1)
            redundancy = part.measure(place, shape, rules.max_inflation).redundancy
            evidence = max(evidence, found[level] / max(redundancy / shared, 1.0))
    return float(evidence)


def _shared_inflation(contrast: Floats, stretch: Stretch, rules: Rules) -> float:
    """Dependence in time that is too faint to learn in any one channel, but adds up over many."""
    width = len(stretch.subset_counts) - 1
    if width < _MANY_CHANNELS:
        return 1.0
    correlation = float(contrast[CORRELATION].sum()) / width - 1 / math.sqrt(stretch.end * width)
    correlation = min(max(correlation, 0.0), 0.9)
    return min((1 + correlation) / (1 - correlation), rules.max_inflation)
