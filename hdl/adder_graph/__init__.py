"""Multiplies one input by many constants, with adders shared among them."""

from collections.abc import Iterable

from tapwright.hdl.adder_graph.adder import Adder, odd_part

__all__ = ["Adder", "find_adder_graph", "odd_part"]


def find_adder_graph(constants: Iterable[int]) -> tuple[Adder, ...]:
    """Adders, in evaluation order, whose values include the odd part of every constant."""
    adders: dict[int, Adder] = {}

    def build(value: int) -> None:
        if value <= 1 or value in adders:
            return
        subtract = value % 4 == 3
        even = value + 1 if subtract else value - 1
        rest = odd_part(even)
        build(rest)
        adders[value] = Adder(value, rest, (even // rest).bit_length() - 1, 1, 0, subtract, 0)

    for value in sorted({odd_part(int(constant)) for constant in constants}):
        build(value)
    return tuple(adders.values())
