"""Adds the helper that brings all targets nearest, after Hcub (Voronenko and Püschel, 2007)."""

from collections.abc import Iterable
from random import Random

import numpy as np

from tapwright.hdl.adder_graph.block import READY, SUCCESSOR, Block, Space, Values

_STEP_WORK = 400_000
"""A step looks at no more targets and candidates than this much work allows."""
_FEWEST_TARGETS = 6
_FARTHEST = 14
_WEIGHTS = 6 ** np.arange(_FARTHEST, -1, -1)
"""What a target is worth at each distance: one adder nearer is worth six further off."""
_NOISE = 0.4


def complete(space: Space, helpers: Iterable[int], chance: Random | None = None) -> list[int]:
    """Values that include the targets, in an order in which one adder makes each.

    `helpers` are used where they can be reached. With `chance`, near ties fall at random.
    """
    block = Block(space, [*space.targets.tolist(), *helpers])
    stalled = 0
    while len(missing := block.missing()):
        # Distances are estimates, and may lead nowhere; a target's digits always lead to it.
        if stalled > space.bits // 2:
            block.add(_next_prefix(block, int(missing[0])))
        else:
            block.add(_best_helper(block, missing, chance))
        stalled = stalled + 1 if len(block.missing()) == len(missing) else 0
    return [int(value) for value in block.ready[1:]]


def _best_helper(block: Block, missing: Values, chance: Random | None) -> int:
    pairs = _STEP_WORK // block.space.ways
    candidates = _finishing(block, missing[: max(pairs // len(block.ready), _FEWEST_TARGETS)])
    if len(candidates):
        candidates = candidates[: max(pairs // len(missing), 1)]
    else:
        missing = missing[: 2 * _FEWEST_TARGETS]
        candidates = block.newest_successors(pairs // len(missing))
    distances = _distances(block, missing, candidates)
    # A target that a candidate does not help is as far away as it was.
    distances = np.minimum(distances, distances.min(axis=1, keepdims=True) + 1)
    benefits = _WEIGHTS[np.minimum(distances, _FARTHEST)].sum(axis=0)
    if chance is None:
        return int(candidates[benefits.argmax()])
    lowest, highest = int(benefits.min()), int(benefits.max())
    good = candidates[benefits >= highest - int((highest - lowest) * _NOISE * chance.random())]
    return int(good[int(chance.random() * len(good))])


def _finishing(block: Block, targets: Values) -> Values:
    """Successors that put a target one adder away; first, those that do so most often."""
    operands = block.space.combine(targets, block.ready).ravel()
    operands = np.concatenate([operands, _quotients(block.space, targets)[1]])
    values, counts = np.unique(operands[block.status(operands) == SUCCESSOR], return_counts=True)
    return values[np.argsort(-counts, kind="stable")]


def _distances(block: Block, targets: Values, candidates: Values) -> Values:
    """About how many more adders each target (row) would need, given each candidate (column)."""
    distances = _direct_distances(block, targets, candidates)
    rows, quotients = _quotients(block.space, targets)
    rows, quotients = rows[: 2 * len(targets)], quotients[: 2 * len(targets)]
    if len(rows):
        to_quotients = _direct_distances(block, quotients, candidates)
        to_quotients[quotients[:, np.newaxis] == candidates] = 0
        np.minimum.at(distances, rows, to_quotients + 1)
    return distances


def _direct_distances(block: Block, targets: Values, candidates: Values) -> Values:
    """One adder that takes the candidate, and whatever its other operand costs."""
    operands = block.space.combine(targets, candidates)
    block.space.work += operands.size
    status = block.status(operands)
    signed_digits = np.bitwise_count(3 * operands ^ operands)
    costs = np.where(status, READY - status, signed_digits - 1)
    costs[operands == block.space.limit] = _FARTHEST
    return np.asarray(costs.min(axis=2) + 1, dtype=np.int64)


def _quotients(space: Space, targets: Values) -> tuple[Values, Values]:
    """Values from which one adder alone makes a target, and which target each is for."""
    rows, columns = np.nonzero(targets[:, np.newaxis] % space.factors == 0)
    return rows, targets[rows] // space.factors[columns]


def _next_prefix(block: Block, target: int) -> int:
    """The longest run of a target's leading signed digits that is one adder away."""
    while block.status(np.array([target]))[0] != SUCCESSOR:
        target += 1 if target % 4 == 3 else -1
        target //= target & -target
    return target
