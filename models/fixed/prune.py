"""Removes the nodes and lines of a graph that no output depends on."""

from dataclasses import replace

from tapwright.models.fixed.graph import (
    Graph,
    IsNegative,
    IsZero,
    Lookup,
    Node,
    Past,
    Quantize,
    Quotient,
    Select,
    Sum,
    Term,
    operands,
)


def prune(graph: Graph) -> Graph:
    live_lines = {index for index, line in enumerate(graph.lines) if line.exposed}
    pending = [node for beat in graph.results for node in beat]
    pending += [graph.lines[index].source for index in live_lines]
    live: set[int] = set()
    while pending:
        index = pending.pop()
        if index in live:
            continue
        live.add(index)
        node = graph.nodes[index]
        pending.extend(operands(node))
        if isinstance(node, Past):
            live_lines.add(node.line)
            pending.append(graph.lines[node.line].source)

    kept = [graph.nodes[index] for index in sorted(live)]
    counted = {node.counter for node in kept if isinstance(node, Quantize)}
    nodes = _ranks(live)
    lines = _ranks(live_lines)
    counters = _ranks({counter for counter in counted if counter is not None})
    return replace(
        graph,
        nodes=tuple(_renumber(node, nodes, lines, counters) for node in kept),
        intervals=tuple(graph.intervals[index] for index in nodes),
        results=tuple(tuple(nodes[node] for node in beat) for beat in graph.results),
        lines=tuple(
            replace(graph.lines[index], source=nodes[graph.lines[index].source]) for index in lines
        ),
        counters=tuple(graph.counters[index] for index in counters),
    )


def _ranks(indices: set[int]) -> dict[int, int]:
    return {old: new for new, old in enumerate(sorted(indices))}


def _renumber(
    node: Node, nodes: dict[int, int], lines: dict[int, int], counters: dict[int, int]
) -> Node:
    match node:
        case Past(line, steps):
            return Past(lines[line], steps)
        case Sum(terms, offset):
            renumbered = (
                Term(weight, tuple(nodes[factor] for factor in factors))
                for weight, factors in terms
            )
            return Sum(tuple(renumbered), offset)
        case Quantize(source, counter=counter):
            counter = None if counter is None else counters[counter]
            return replace(node, source=nodes[source], counter=counter)
        case Quotient(numerator, denominator, bits):
            return Quotient(nodes[numerator], nodes[denominator], bits)
        case IsNegative(source) | IsZero(source):
            return replace(node, source=nodes[source])
        case Select(condition, if_set, if_clear):
            return Select(nodes[condition], nodes[if_set], nodes[if_clear])
        case Lookup(index):
            return replace(node, index=nodes[index])
        case _:
            return node
