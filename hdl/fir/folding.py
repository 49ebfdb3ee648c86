"""Shares a filter's products among a few multipliers, slot by slot."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from tapwright.hdl.fir.pacing import Timetable
from tapwright.hdl.fir.structure import Filter, Product, Tap, products_of


class Operand(NamedTuple):
    """What one input of a multiplier's pre-adder takes in each slot: `sign` times a sample."""

    delays: tuple[int, ...]
    fields: tuple[int, ...]
    signs: tuple[int, ...]

    @property
    def is_gated(self) -> bool:
        return len(set(self.fields)) > 1 or len(set(self.signs)) > 1


class Multiplier(NamedTuple):
    operands: tuple[Operand, ...]
    coefficients: tuple[int, ...]
    """For each slot, a fixed tap's code or a writable tap's number."""


@dataclass(frozen=True)
class Folding:
    """A column of `width` multipliers works on one sum at a time.

    An output's fields each have a column, or take turns on one.
    """

    filter: Filter
    products: tuple[tuple[Sequence[Product], ...], ...]
    """As `Filter.sums`."""
    fields_take_turns: bool
    width: int

    @cached_property
    def turns(self) -> list[tuple[Sequence[Product], ...]]:
        """The sums that are worked on together, one for each column, in their order."""
        if self.fields_take_turns:
            return [(products,) for row in self.products for products in row]
        return list(self.products)

    @cached_property
    def turn_lengths(self) -> list[int]:
        return [max(1, -(-max(map(len, turn)) // self.width)) for turn in self.turns]

    @cached_property
    def timetable(self) -> Timetable:
        count, lengths = len(self.turns) // len(self.products), self.turn_lengths
        totals = (sum(lengths[start : start + count]) for start in range(0, len(lengths), count))
        return Timetable(self.filter.graph.rate, tuple(totals))

    @cached_property
    def widths(self) -> list[int]:
        """How many multipliers of each column have any work."""
        return [
            max(-(-len(each) // slots) for each, slots in zip(sums, self.turn_lengths, strict=True))
            for sums in zip(*self.turns, strict=True)
        ]

    @property
    def multipliers(self) -> int:
        return sum(self.widths)

    def columns(self) -> list[list[Multiplier]]:
        return [
            [self._multiplier(column, row) for row in range(width)]
            for column, width in enumerate(self.widths)
        ]

    def _multiplier(self, column: int, row: int) -> Multiplier:
        """It takes a stretch of each sum, oldest sample first, so that RAM is soon free again."""
        work: list[Product | None] = []
        for turn, length in zip(self.turns, self.turn_lengths, strict=True):
            stretch = turn[column][row * length : (row + 1) * length]
            work += [*[None] * (length - len(stretch)), *reversed(stretch)]
        firsts = [product and product.first for product in work]
        seconds = [product and product.second for product in work]
        if self.filter.coefficients == "fixed":
            coefficients = [tap.weight if tap else 0 for tap in firsts]
            first_signs = [1] * len(work)
            second_signs = [
                0 if not (each and each.second) else -1 if each.subtracts else 1 for each in work
            ]
        else:
            coefficients = [tap.factor or 0 for tap in _filled(firsts)]
            first_signs, second_signs = (
                [tap.weight if tap else 0 for tap in taps] for taps in (firsts, seconds)
            )
        operands = [_operand(firsts, first_signs)]
        if any(seconds):
            operands.append(_operand(seconds, second_signs))
        return Multiplier(tuple(operands), tuple(coefficients))


def _filled(taps: Sequence[Tap | None]) -> list[Tap]:
    """An idle slot repeats a neighbour, so that it reads nothing new."""
    filled = [next(tap for tap in reversed(taps) if tap)]
    for tap in reversed(taps):
        filled.append(tap or filled[-1])
    return filled[:0:-1]


def _operand(taps: Sequence[Tap | None], signs: Sequence[int]) -> Operand:
    read = _filled(taps)
    return Operand(tuple(tap.delay for tap in read), tuple(tap.field for tap in read), tuple(signs))


class Foldings:
    """All the ways to fold one filter."""

    def __init__(self, filter: Filter) -> None:
        self._filter = filter
        self._pairings = [
            tuple(tuple(products_of(taps, pairing) for taps in row) for row in filter.sums)
            for pairing in ("none", "mirrored")
        ]
        self._widths = range(1, 1 + max(1, *(len(taps) for row in filter.sums for taps in row)))

    def _families(self) -> Iterator["_Family"]:
        """Those with less RAM first, since the first of equals is taken."""
        for products, take_turns in itertools.product(self._pairings, (True, False)):
            yield _Family(self._filter, products, take_turns)

    def smallest(self, cycles_per_sample: Fraction) -> Folding | None:
        """The fewest multipliers that reach a rate."""
        found = []
        for family in self._families():
            first = bisect.bisect_left(
                self._widths, True, key=lambda width: family.cycles(width) <= cycles_per_sample
            )
            found += [family.folding(width) for width in self._widths[first : first + 1]]
        return min(found, key=lambda folding: folding.multipliers, default=None)

    def best_rate(self, multipliers: int | None) -> Fraction:
        """The fewest clocks a sample, on at least one multiplier and at most so many."""
        rates = []
        for family in self._families():
            columns = len(family.folding(1).widths)
            width = self._widths[-1] if multipliers is None else multipliers // columns
            if width:
                rates.append(family.cycles(width))
        return min(rates)


class _Family(NamedTuple):
    filter: Filter
    products: tuple[tuple[Sequence[Product], ...], ...]
    fields_take_turns: bool

    def folding(self, width: int) -> Folding:
        return Folding(*self, width)

    def cycles(self, width: int) -> Fraction:
        return self.folding(width).timetable.cycles_per_sample
