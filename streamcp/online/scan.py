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
)
from streamcp.baseline.tracking import ERROR, PRESENCE, track
from streamcp.inference.evidence import CUTS, LEVELS, surprise
from streamcp.kernels.compiled import Floats, Integers, Singles, exact_kernel, step
from streamcp.kernels.lanes import (
    Lanes,
    anywhere,
    larger,
    load,
    load_singles,
    smaller,
    spread,
    sqrt,
    store,
    widen,
)
from streamcp.online.tables import COUNTS, SIGNATURE, SUMS, TAPS, Tables

WEAKEST_LEAD = 0.4
"""In triggers. Not even a routine look takes up a weaker lead."""
# In standard deviations.
_LARGEST_ERROR = 1e4  # So that squares stay within float32.
_LARGEST_SUM = 100.0  # Far past any trigger. An old jolt must not outbid a new step for the lead.


@exact_kernel
def write_signatures(models: Floats, block: int, blocks: Singles) -> None:
    """Renew the signatures after the weights have changed."""
    for group in range(len(models)):
        model, signature = models[group], blocks[group, SIGNATURE]
        for age in range(len(signature)):
            store(signature, age, 1.0)
        for k in range(AVERAGES):
            weight, decay = load(model, k), (1 - GAINS[k]) ** block
            unsettled = (1 - decay) / (GAINS[k] * block)
            for age in range(len(signature) if anywhere(weight != 0) else 0):
                store(signature, age, load(signature, age) - weight * (1 - unsettled))
                unsettled = unsettled * decay + 1e-30


@step
def take_block(tables: Tables, count: int, room: Floats) -> None:
    """Follow the next `count` rows, and keep their errors: summed, and the latest one by one."""
    status, blocks = tables.statuses[0], tables.blocks
    status.blocks += 1
    slot, end = status.blocks % blocks.shape[2], status.tracked + count
    for group in range(len(blocks)):
        series, model, head = tables.rows[group], tables.models[group], tables.heads[group]
        used, slope, errors = averages_in_use(model), load(model, SLOPE), tables.recent[group]
        for row in range(TAPS - 1):
            store(errors, row, load(errors, status.latest + row))
        summed, readings, t = spread(0.0), spread(0.0), status.tracked
        while t < end:
            run = track(series, tables.strides, t, end, slope, model, used, False, head, room)
            scale = sqrt(run.joint_precision)
            for row in range(run.rows):
                error = load(room, ERROR + row) * scale
                error = larger(smaller(error, _LARGEST_ERROR), -_LARGEST_ERROR)
                store(errors, TAPS - 1 + t + row - status.tracked, error)
                summed, readings = summed + error, readings + load(room, PRESENCE + row)
            t += run.rows
        store(blocks, group, SUMS, slot, larger(smaller(summed, _LARGEST_SUM), -_LARGEST_SUM))
        store(blocks, group, COUNTS, slot, readings)
    status.tracked, status.latest = end, count


@step
def scan(tables: Tables, view: int, ages: Integers, scores: Floats) -> None:
    """Note in a view's lead the split whose surprise is greatest, relative to the triggers.

    `ages` is room for the splits between blocks, and `scores` for those and the latest rows.
    """
    status, groups, has_taps = tables.statuses[0], scores.shape[1], False
    count, first_tap = _choose_ages(status, ages), len(scores) - status.block
    newest = status.blocks % tables.blocks.shape[2]
    for group in range(groups):
        own = view * groups + group
        model, blocks = tables.models[own], tables.blocks[own]
        noise = load(tables.heads, own, VARIANCE) + load(model, VARIANCE_FLOOR) + 1e-150
        least_error = load(model, JUMP_FLOOR) / noise + load(model, JUMP_SHARE)
        for number in range(count):
            match, energy = _match_blocks(blocks, newest, ages[number])
            store(scores, number, group, match * match / _variance(energy, least_error))

        second, third = _first_taps(model)
        is_still = not anywhere((second != 1) | (third != 1))
        errors, has_taps = tables.recent[own], has_taps or not is_still
        precision = (1.0 - is_still) / _variance(1 + second * second + third * third, least_error)
        for row in range(status.latest):
            match = load(errors, row) + second * load(errors, row + 1)
            match += third * load(errors, row + 2)
            store(scores, first_tap + row, group, match * match * precision)

    lead = tables.lead_records[view]
    for number in range(count + status.latest * has_taps):
        row, is_tap = number - count, number >= count
        if is_tap:
            split = status.tracked - status.latest + row - (TAPS - 1)
        else:
            split = status.tracked - ages[number] * status.block
        if split >= 2:
            own_scores = scores[first_tap + row if is_tap else number]
            _note(own_scores, int(is_tap), tables.subset_counts, split, lead)


@step
def _choose_ages(status: Any, ages: Integers) -> int:
    """List the splits that are due, in blocks from the end, and return their number.

    They are 1, 2, 3, 4, 6, 8, 12... Distant ones change slowly and are visited less often, so a
    scan's mean cost hardly grows with the buffer.
    """
    count, age, stride = 0, 1, 1
    while age * status.block < status.tracked - 1 and status.blocks & ((stride + 1) // 2 - 1) == 0:
        ages[count] = age
        stride *= 1 + (age == 4 * stride)
        count, age = count + 1, age + stride
    return count


@step
def _match_blocks(blocks: Singles, newest: int, age: int) -> tuple[Lanes, Lanes]:
    """The match of the last `age` blocks with a step's signature, and that signature's energy."""
    slot, signature = newest, load_singles(blocks, SIGNATURE, age - 1)
    match = signature * load_singles(blocks, SUMS, slot)
    energy = signature * signature * load_singles(blocks, COUNTS, slot)
    for since in range(age - 2, -1, -1):
        slot = slot - 1 if slot else blocks.shape[1] - 1
        signature = load_singles(blocks, SIGNATURE, since)
        match += signature * load_singles(blocks, SUMS, slot)
        energy += signature * signature * load_singles(blocks, COUNTS, slot)
    return widen(match), widen(energy)


@step
def _first_taps(model: Floats) -> tuple[Lanes, Lanes]:
    """A step's signature in its second and third row. In its first it is 1."""
    second = third = spread(1.0)
    for k in range(AVERAGES):
        second -= load(model, k) * GAINS[k]
        third -= load(model, k) * (GAINS[k] * (2 - GAINS[k]))
    return second, third


@step
def _variance(energy: Lanes, least_error: Lanes) -> Lanes:
    return larger(energy * (1 + energy * least_error), 1e-9)


@step
def _note(scores: Floats, first_level: int, subset_counts: Floats, split: int, lead: Any) -> None:
    highest = spread(0.0)
    for group in range(len(scores)):
        highest = larger(load(scores, group), highest)
    for level in range(first_level, LEVELS):
        if not anywhere(highest > CUTS[level]):
            break
        least = max(lead.strength, WEAKEST_LEAD) * lead.triggers[level]
        found = surprise(scores, level, subset_counts, least)
        if found > least:
            lead.strength, lead.split, lead.level = found / lead.triggers[level], split, level
