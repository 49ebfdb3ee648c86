"""Counting by one, in the fewest LUTs."""

from amaranth import Cat, Value

_WIDEST_IN_LOGIC = 6
"""Entering and leaving a carry chain costs more than so few bits of plain logic do."""


def plus_one(counter: Value) -> Value:
    """It wraps at the counter's width."""
    if len(counter) > _WIDEST_IN_LOGIC:
        return (counter + 1)[: len(counter)]
    carries = Cat(1, *(counter[:bit].all() for bit in range(1, len(counter))))
    return counter.as_unsigned() ^ carries


def minus_one(counter: Value) -> Value:
    return ~plus_one(~counter)
