"""Preliminary detection: after every block, match a step's signature at a few splits."""

from typing import Any

from streamcp.baseline.predictor import (
    AVERAGES,
    GAINS,
    JUMP_FLOOR,
    JUMP_SHARE,
    SLOPE,
    VARIANCE,
    VARIANCE_FLOOR,
    averages_in_use,
    track,
)
from streamcp.inference.evidence import LEVELS, surprise
from streamcp.kernels.compiled import Floats, Singles, exact_kernel, step
from streamcp.kernels.lanes import (
    anywhere,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    sqrt,
    store,
    total,
    where,
)

SUMS, COUNTS, SIGNATURE = range(3)
"""The tables of blocks: rings of their summed errors and readings, and a step's mean in each."""
TAPS = 3
"""The rows of a step's signature that are matched at every split, since under drift the evidence
lies in them."""
_LARGEST_SQUARE = 1e8


@exact_kernel
def write_signatures(models: Floats, block: int, blocks: Singles) -> None:
    """Renew the signatures after the weights have changed."""
    for group in range(len(models)):
        model, signature = models[group], blocks[group, SIGNATURE]
        for age in range(len(signature)):
            store(signature, age, 0, 1.0)
        for k in range(AVERAGES):
            weight, decay = load(model, k, 0), (1 - GAINS[k]) ** block
            unsettled = (1 - decay) / (GAINS[k] * block)
            for age in range(len(signature) if anywhere(weight != 0) else 0):
                store(signature, age, 0, load(signature, age, 0) - weight * (1 - unsettled))
                unsettled = unsettled * decay + 1e-30


@step
def take_block(
    status: Any,
    count: int,
    rows: Floats,
    strides: Floats,
    models: Floats,
    trackers: Floats,
    blocks: Singles,
    recent: Floats,
    terms: Floats,
) -> None:
    """Follow the next `count` rows, and keep their errors: summed, and the latest one by one."""
    status.blocks += 1
    slot, kept = status.blocks % blocks.shape[2], TAPS - 1
    for group in range(len(rows)):
        model, errors = models[group], recent[group]
        used, summed, readings = averages_in_use(model), spread(0.0), spread(0.0)
        for row in range(kept):
            store(errors, row, 0, load(errors, status.latest + row, 0))
        for row in range(count):
            t = status.tracked + row
            value = load(rows[group], t, 0) - load(model, SLOPE, 0) * t
            square, _ = track(value, strides[t], model, used, trackers[group], terms)
            error = sqrt(smaller(magnitude(square), _LARGEST_SQUARE))
            error = where(square < 0, 0 - error, error)
            store(errors, kept + row, 0, error)
            summed, readings = summed + error, readings + where(value == value, 1.0, 0.0)
        store(blocks[group, SUMS], slot, 0, summed)
        store(blocks[group, COUNTS], slot, 0, readings)
    status.tracked += count
    status.latest = count


@step
def scan(
    status: Any,
    models: Floats,
    trackers: Floats,
    blocks: Singles,
    recent: Floats,
    scores: Floats,
    subset_counts: Floats,
    lead: Any,
) -> None:
    """Note in one view's `lead` the split whose surprise is greatest, relative to the triggers.

    Splits lie 1, 2, 3, 4, 6, 8, 12... blocks from the end. Distant ones change slowly and are
    visited less often, so a scan's mean cost hardly grows with the buffer.
    """
    ring, age, stride = blocks.shape[2], 1, 1
    while age * status.block < status.tracked - 1 and status.blocks & ((stride + 1) // 2 - 1) == 0:
        summed = spread(0.0)
        for group in range(len(models)):
            match, energy = spread(0.0), spread(0.0)
            slot = (status.blocks - age) % ring
            for since in range(age):
                slot = slot + 1 if slot + 1 < ring else 0
                signature = load(blocks[group, SIGNATURE], since, 0)
                match += signature * load(blocks[group, SUMS], slot, 0)
                energy += signature * signature * load(blocks[group, COUNTS], slot, 0)
            score = _score(match, energy, models[group], trackers[group])
            store(scores, group, 0, score)
            summed += score
        _note(scores, total(summed), 0, subset_counts, status.tracked - age * status.block, lead)
        stride *= 1 + (age == 4 * stride)
        age += stride

    for row in range(status.latest):
        split, most = status.tracked - status.latest + row - (TAPS - 1), spread(0.0)
        for group in range(len(models) if split >= 2 else 0):
            model, score = models[group], spread(0.0)
            if averages_in_use(model):
                match, energy = load(recent[group], row, 0), spread(1.0)
                for tap in range(1, TAPS):
                    signature = spread(1.0)
                    for k in range(AVERAGES):
                        signature -= load(model, k, 0) * (1 - (1 - GAINS[k]) ** tap)
                    match += signature * load(recent[group], row + tap, 0)
                    energy += signature * signature
                score = _score(match, energy, model, trackers[group])
            store(scores, group, 0, score)
            most += where(score > 4, score, 0.0)
        _note(scores, total(most), 1, subset_counts, split, lead)


@step
def _score(match: Any, energy: Any, model: Floats, tracker: Floats) -> Any:
    noise = load(tracker, VARIANCE, 0) + load(model, VARIANCE_FLOOR, 0) + 1e-150
    share = load(model, JUMP_FLOOR, 0) / noise + load(model, JUMP_SHARE, 0)
    return match * match / larger(energy * (1 + energy * share), 1e-9)


@step
def _note(
    scores: Floats, summed: float, first_level: int, subset_counts: Floats, split: int, lead: Any
) -> None:
    for level in range(first_level, LEVELS):
        least = lead.strength * lead.triggers[level]
        if summed > 2 * least:  # No level's surprise can pass half the sum.
            found = surprise(scores, level, subset_counts, least)
            if found > least:
                lead.strength, lead.split, lead.level = found / lead.triggers[level], split, level
