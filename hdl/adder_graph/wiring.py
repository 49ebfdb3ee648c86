"""Chooses each value's operands, so that the block is as shallow as its values allow."""

from collections.abc import Iterable

import numpy as np

from tapwright.hdl.adder_graph.adder import Adder, needed_for
from tapwright.hdl.adder_graph.block import READY, Block, Space, Values


def wire(space: Space, values: Iterable[int]) -> tuple[Adder, ...]:
    """Adders for the targets, and for as many of the other `values` as those need."""
    block = Block(space, values)
    order = np.argsort(block.ready)
    is_helper = ~np.isin(block.ready, space.targets) & (block.ready != 1)
    # A helper that nothing uses can go, and otherwise small operands make narrow adders.
    costs = block.ready + is_helper * 2 * space.limit
    adders = []
    earlier = 1
    for wave in block.waves[1:]:
        for value in wave.tolist():
            partners = space.combine(np.array([value]), block.ready[:earlier])[0]
            firsts, ways = np.nonzero(block.status(partners) == READY)
            seconds = order[np.searchsorted(block.ready, partners[firsts, ways], sorter=order)]
            pair = _cheapest(firsts[seconds < earlier], seconds[seconds < earlier], costs)
            adders.append(Adder.joining(value, *(int(block.ready[each]) for each in pair)))
        earlier += len(wave)
    return needed_for(space.targets.tolist(), adders)


def _cheapest(firsts: Values, seconds: Values, costs: Values) -> tuple[int, int]:
    best = np.argmin(costs[firsts] + costs[seconds])
    return firsts[best], seconds[best]
