"""One adder of a multiplier block."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Adder:
    """`value == ((left << left_shift) ± (right << right_shift)) >> result_shift`.

    The three numbers are positive and odd, and 1 is the block's input.
    """

    value: int
    left: int
    left_shift: int
    right: int
    right_shift: int
    subtract: bool
    result_shift: int


def odd_part(number: int) -> int:
    """The magnitude without its factors of two; 0 for 0."""
    number = abs(number)
    return number and number // (number & -number)
