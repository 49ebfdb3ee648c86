"""One adder of a multiplier block."""

from collections.abc import Iterable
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

    @classmethod
    def joining(cls, value: int, first: int, second: int) -> "Adder":
        """The adder that makes `value` of two operands, without a shift of its result if it can."""
        for left, right in ((first, second), (second, first)):
            for shifted, subtract in ((value - right, False), (value + right, True)):
                if shift := _shift_from(left, shifted):
                    return cls(value, left, shift, right, 0, subtract, 0)
            if shift := _shift_from(right, left - value):
                return cls(value, left, 0, right, shift, True, 0)
        left, right = max(first, second), min(first, second)
        for total, subtract in ((left + right, False), (left - right, True)):
            if shift := _shift_from(value, total):
                return cls(value, left, 0, right, 0, subtract, shift)
        raise ValueError(f"no adder makes {value} of {first} and {second}")


def odd_part(number: int) -> int:
    """The magnitude without its factors of two; 0 for 0."""
    number = abs(number)
    return number and number // (number & -number)


def depth(adders: Iterable[Adder]) -> int:
    """The most adders that a signal passes through."""
    depths = {1: 0}
    for adder in adders:
        depths[adder.value] = 1 + max(depths[adder.left], depths[adder.right])
    return max(depths.values())


def needed_for(targets: Iterable[int], adders: Iterable[Adder]) -> tuple[Adder, ...]:
    """The first adder for each value, less those that no target depends on."""
    first: dict[int, Adder] = {}
    for adder in adders:
        first.setdefault(adder.value, adder)
    needed = set(targets)
    for adder in reversed(first.values()):
        if adder.value in needed:
            needed |= {adder.left, adder.right}
    return tuple(adder for adder in first.values() if adder.value in needed)


def _shift_from(odd: int, shifted: int) -> int:
    """How far `odd` was moved left to give `shifted`; 0 if it was not."""
    if shifted <= 0 or odd_part(shifted) != odd:
        return 0
    return shifted.bit_length() - odd.bit_length()
