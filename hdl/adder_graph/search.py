"""The search for a multiplier block.

Each target, the odd part of a constant, needs an adder of its own. What is sought is the fewest
helpers: other values, without which some target is more than one adder from the rest.
"""

import operator
from collections.abc import Iterable
from functools import lru_cache
from random import Random

from tapwright.hdl.adder_graph import greedy
from tapwright.hdl.adder_graph.adder import Adder, depth, needed_for, odd_part
from tapwright.hdl.adder_graph.block import Space
from tapwright.hdl.adder_graph.exact import fewest_helpers
from tapwright.hdl.adder_graph.wiring import wire

_WIDEST = 26
"""A search keeps a byte for every odd number, so wider targets are cut into pieces."""
_MOST_TARGETS = 512
"""Work grows as the square of the count, so more than this are searched in batches."""
_SEARCH_WORK = 120_000_000
_EXACT_WORK = 15_000_000
_TRIES_FOR_DEPTH = 24
"""Further tries once the count is known to be the least."""
_RESTART_EVERY = 8

Graph = tuple[Adder, ...]


def find_adder_graph(constants: Iterable[int]) -> Graph:
    """Adders, in evaluation order, whose values include the odd part of every constant.

    It seeks the fewest adders, and then the least depth. The result depends only on the set of
    odd parts.
    """
    return _graph_for(_targets_of(map(operator.index, constants)))


def _targets_of(constants: Iterable[int]) -> tuple[int, ...]:
    return tuple(sorted({odd_part(constant) for constant in constants} - {0, 1}))


@lru_cache(maxsize=64)
def _graph_for(targets: tuple[int, ...]) -> Graph:
    if not targets:
        return ()
    if targets[-1].bit_length() > _WIDEST:
        return _in_pieces(targets)
    count = -(-len(targets) // _MOST_TARGETS)
    batches = [_search(targets[first::count], _SEARCH_WORK // count) for first in range(count)]
    return needed_for(targets, (adder for batch in batches for adder in batch))


def _in_pieces(targets: tuple[int, ...]) -> Graph:
    """Each wide target is one adder on an upper and a lower half, which join the other targets."""
    cut = targets[-1].bit_length() // 2
    wide = [target for target in targets if target.bit_length() > max(cut + 1, _WIDEST - 6)]
    joins = []
    for target in wide:
        upper = (target + (1 << cut - 1)) >> cut
        joins.append(Adder.joining(target, odd_part(upper), abs(target - (upper << cut))))
    pieces = [operand for join in joins for operand in (join.left, join.right)]
    narrow = _graph_for(_targets_of([*pieces, *targets[: -len(wide)]]))
    return needed_for(targets, [*narrow, *joins])


def _search(targets: tuple[int, ...], budget: int) -> Graph:
    space = Space(targets)
    best = wire(space, greedy.complete(space, ()))
    helpers = len(best) - len(targets)
    if not helpers:
        return best
    outcome = fewest_helpers(targets, space.limit, below=helpers, budget=_EXACT_WORK)
    if outcome.helpers is not None:
        best = wire(space, targets + outcome.helpers)
    return _improved(space, best, len(targets) + outcome.lower_bound, budget)


def _improved(space: Space, best: Graph, lower_bound: int, budget: int) -> Graph:
    """Takes some helpers out and completes the block again, keeping what is no larger."""
    chance = Random(0)
    targets = set(space.targets.tolist())
    current, tries, spare_tries = best, 0, _TRIES_FOR_DEPTH
    while space.work < budget and spare_tries:
        tries += 1
        helpers = [adder.value for adder in current if adder.value not in targets]
        share = 1.0 if tries % _RESTART_EVERY == 0 else min(2.5 / len(helpers), 0.7)
        kept = [helper for helper in helpers if chance.random() >= share]
        if len(kept) == len(helpers):
            continue
        graph = wire(space, greedy.complete(space, kept, chance))
        if len(graph) <= len(current):
            current = graph
        best = min(best, graph, key=_cost)
        spare_tries -= len(best) == lower_bound
    return best


def _cost(graph: Graph) -> tuple[int, int, int]:
    return len(graph), depth(graph), sum(adder.value.bit_length() for adder in graph)
