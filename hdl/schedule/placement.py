"""Places operations on units and clock cycles, in a schedule that repeats every `period` clocks.

Cycle 0 is the clock in which a sample is accepted. Operations chain within a clock while their
delays fit the budget. Each unit has one fixed time by which its operands must arrive, so sharing
can create neither a combinational loop nor a path longer than the budget.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tapwright.hdl.schedule import delays
from tapwright.hdl.schedule.functions import Function, Multiply, Sharing
from tapwright.models.fixed.format import signed_width

_CHEAP_MULTIPLEXER = 4
"""The most sources on a port of a shared adder."""


@dataclass(eq=False)
class Unit:
    function: Function
    start: float
    """Operands must arrive by this time in the clock."""
    finish: float
    operations: dict[int, "Operation"] = field(default_factory=dict)
    """By cycle modulo the period."""
    sources: list[set[Hashable]] = field(default_factory=list)


@dataclass(eq=False)
class Operation:
    unit: Unit
    cycle: int
    operands: tuple["Operand", ...]
    low: int
    high: int

    @property
    def done(self) -> int:
        """The cycle in which the result is at the unit's output."""
        return self.cycle + self.unit.function.stages


@dataclass(eq=False)
class Stored:
    """A parameter, or a past value of a line: it is read straight from a register."""

    node: int
    release: int = 1
    first_read: float = math.inf


class Operand(NamedTuple):
    """`source` shifted left, with codes from `low` to `high`. With no source it is a constant."""

    source: Operation | Stored | None
    low: int
    high: int
    shift: int = 0

    @classmethod
    def constant(cls, code: int) -> "Operand":
        return cls(None, code, code)

    @property
    def width(self) -> int:
        return signed_width(self.low, self.high)

    @property
    def ready(self) -> tuple[int, float]:
        """The first cycle in which it can be read, and how far into that clock."""
        if isinstance(self.source, Operation):
            return self.source.done, self.source.unit.finish
        return (self.source.release if self.source else 1), 0.0

    def shifted(self, bits: int) -> "Operand":
        """Times `2**bits`. A negative count may only undo earlier shifts."""
        low, high = ((end << bits if bits >= 0 else end >> -bits) for end in (self.low, self.high))
        return Operand(self.source, low, high, self.shift + bits if self.source else 0)

    def wire_at(self, cycle: int) -> Hashable:
        """Equal for operands that are sure to be the same wires."""
        source = self.source
        if isinstance(source, Operation) and cycle - source.done <= 1:
            return source.unit, cycle - source.done, self.shift
        return source, self.shift if source else self.low


@dataclass(frozen=True)
class Plan:
    """The limits within which one schedule is made."""

    period: int
    budget: float
    """Nanoseconds of logic in one clock."""
    multipliers: int
    share_adders: bool
    spread_products: bool
    """A sum's products go to whichever multiplier is free first, not all to one."""


class Placer:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.units: list[Unit] = []
        self.multipliers: list[Unit] = []
        self._by_function: dict[Function, list[Unit]] = defaultdict(list)
        self._by_source: dict[tuple[Function, int, Hashable], list[Unit]] = defaultdict(list)
        self._next_free: dict[Unit, dict[int, int]] = defaultdict(dict)

    def source(self, function: Function, low: int, high: int) -> Operand:
        """A value that arrives in cycle 0, too late for any logic."""
        return self._bind(self._new_unit(function, 0.0, math.inf, 0), 0, (), low, high)

    def place(
        self,
        function: Function,
        operands: Sequence[Operand],
        low: int,
        high: int,
        *,
        span: int = 1,
        select_delay: float = 0.0,
    ) -> Operand:
        """At the earliest cycle. A shared unit must be free for `span` cycles from then."""
        sharing = function.sharing if self.plan.period > 1 else Sharing.NEVER
        may_select = self.plan.share_adders and len(operands) > 1
        if sharing is Sharing.SAME_SOURCE and may_select:
            select_delay = delays.LUT
        delay = select_delay + function.delay([operand.width for operand in operands])
        cycle, arrival = self._earliest(operands, delay)
        unit = None
        if sharing is not Sharing.NEVER:
            unit = self._unit_to_share(function, operands, cycle, arrival, span)
        if unit is None:
            unit = self._new_unit(function, arrival, delay, len(operands))
        return self._bind(unit, cycle, operands, low, high)

    def place_product(
        self,
        function: Multiply,
        operands: Sequence[Operand],
        low: int,
        high: int,
        *,
        select_delay: float,
        beside: Unit | None,
    ) -> Operand:
        """On a multiplier; on `beside` if the plan keeps a sum's products together."""
        delay = select_delay + function.delay(())
        first, arrival = self._earliest(operands, delay)

        def cost(unit: Unit) -> tuple[int, bool, int]:
            cycle = self._free_cycle(unit, first + (arrival > unit.start))
            return cycle, unit is not beside, self._new_sources(unit, operands, cycle)

        period = self.plan.period
        free = [] if period == 1 else [u for u in self.multipliers if len(u.operations) < period]
        stays = beside in free and not self.plan.spread_products
        unit = beside if stays else min(free, key=cost, default=None)
        cycle = first if unit is None else cost(unit)[0]
        may_add = len(self.multipliers) < self.plan.multipliers and not stays
        if unit is None or (cycle > first and may_add):
            unit, cycle = self._new_unit(function, arrival, delay, 2), first
            self.multipliers.append(unit)
        return self._bind(unit, cycle, operands, low, high)

    def _earliest(self, operands: Sequence[Operand], delay: float) -> tuple[int, float]:
        cycle, arrival = max(operand.ready for operand in operands)
        if arrival > 0 and arrival + delay > self.plan.budget:
            return cycle + 1, 0.0
        return cycle, arrival

    def _free_cycle(self, unit: Unit, first: int) -> int:
        """The first cycle from `first` on in which a unit with room is free."""
        period, skips = self.plan.period, self._next_free[unit]
        cycle = first
        while cycle % period in unit.operations:
            cycle += skips.get(cycle % period, 1)
        if cycle > first:
            skips[first % period] = cycle - first
        return cycle

    def _unit_to_share(
        self, function: Function, operands: Sequence[Operand], cycle: int, arrival: float, span: int
    ) -> Unit | None:
        period = self.plan.period
        if function.sharing is Sharing.ALWAYS:
            candidates = self._by_function[function]
        else:
            candidates = [
                unit
                for port, operand in enumerate(operands)
                for unit in self._by_source.get((function, port, operand.wire_at(cycle)), ())
                if self._is_cheap(unit, operands, cycle)
            ]
        slots = [(cycle + step) % period for step in range(min(span, period))]
        usable = [
            unit
            for unit in candidates
            if arrival <= unit.start and not any(slot in unit.operations for slot in slots)
        ]
        return min(usable, key=lambda unit: self._new_sources(unit, operands, cycle), default=None)

    def _is_cheap(self, unit: Unit, operands: Sequence[Operand], cycle: int) -> bool:
        limit = _CHEAP_MULTIPLEXER if self.plan.share_adders else 1
        return all(
            operand.wire_at(cycle) in sources or len(sources) < limit
            for operand, sources in zip(operands, unit.sources, strict=True)
        )

    @staticmethod
    def _new_sources(unit: Unit, operands: Sequence[Operand], cycle: int) -> int:
        pairs = zip(operands, unit.sources, strict=True)
        return sum(operand.wire_at(cycle) not in sources for operand, sources in pairs)

    def _new_unit(self, function: Function, arrival: float, delay: float, ports: int) -> Unit:
        if function.stages:
            unit = Unit(function, max(self.plan.budget - delay, 0.0), function.output_delay)
        else:
            unit = Unit(function, arrival, arrival + delay)
        unit.sources = [set() for _ in range(ports)]
        self.units.append(unit)
        self._by_function[function].append(unit)
        return unit

    def _bind(
        self,
        unit: Unit,
        cycle: int,
        operands: Sequence[Operand],
        low: int,
        high: int,
    ) -> Operand:
        operation = Operation(unit, cycle, tuple(operands), low, high)
        unit.operations[cycle % self.plan.period] = operation
        for port, operand in enumerate(operands):
            note_read(operand, cycle)
            wire = operand.wire_at(cycle)
            if wire not in unit.sources[port]:
                unit.sources[port].add(wire)
                self._by_source[unit.function, port, wire].append(unit)
        return Operand(operation, low, high)


def note_read(operand: Operand, cycle: int) -> None:
    if isinstance(operand.source, Stored):
        operand.source.first_read = min(operand.source.first_read, cycle)
