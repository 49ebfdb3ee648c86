"""Builds the units, multiplexers and registers of a schedule."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from amaranth import Const, Module, Mux, Shape, Signal, Value

from tapwright.hdl import logic
from tapwright.hdl.registers import RegisterBank
from tapwright.hdl.schedule.functions import Add, AddWithCarry, Round
from tapwright.hdl.schedule.history import Feed, build_line, count_lag
from tapwright.hdl.schedule.lowering import Schedule
from tapwright.hdl.schedule.placement import Operand, Operation, Stored, Unit
from tapwright.hdl.schedule.sequencer import Sequencer
from tapwright.models.fixed import graph as nodes
from tapwright.models.fixed.graph import Graph

Read = tuple[Operand, int]
"""An operand, and the cycle in which it is used."""


@dataclass
class _Holder:
    """A register that keeps results of one unit, reused by those that are not alive together."""

    busy: int = 0
    """A bit for each cycle of the period."""
    operations: list[Operation] = field(default_factory=list)


class Wiring:
    def __init__(
        self,
        m: Module,
        graph: Graph,
        schedule: Schedule,
        sequencer: Sequencer,
        bank: RegisterBank | None,
    ) -> None:
        self._m = m
        self._graph = graph
        self._schedule = schedule
        self._period = schedule.plan.period
        self._sequencer = sequencer
        self._bank = bank
        self._outputs: dict[Unit, Signal] = {}
        self._kept: dict[Operation, list[tuple[int, Value]]] = defaultdict(list)
        """The registers that a result passes through, each with the last cycle it is there."""
        self._taps: dict[tuple[int, int], dict[int, Value]] = {}
        self._lags: dict[tuple[int, int], list[Value]] = {}

    def build(self, inputs: Mapping[nodes.Input, Value]) -> None:
        schedule = self._schedule
        views, last_reads = self._survey()
        chained = _chained_adders(schedule)
        numbers: Counter[str] = Counter()
        for unit in schedule.units:
            kind = unit.function.name
            if unit in schedule.inputs:
                kind = f"in_{self._graph.inputs[schedule.inputs[unit].field].name}_"
            shape = _shape(list(unit.operations.values()))
            attrs = {"keep": 1} if unit in chained else {}
            self._outputs[unit] = Signal(shape, name=f"{kind}{numbers[kind]}", attrs=attrs)
            numbers[kind] += 1
            self._keep_results(unit, last_reads)
        for (line, cycle), taps in views.items():
            self._taps[line, cycle] = self._build_view(line, cycle, taps)
        for unit, output in self._outputs.items():
            if unit in schedule.inputs:
                self._m.d.comb += output.eq(inputs[schedule.inputs[unit]])
                continue
            operations = unit.operations.values()
            ports = [
                self.select(
                    [(op.operands[port], op.cycle) for op in operations], f"{output.name}_{letter}"
                )
                for port, letter in zip(range(len(unit.sources)), "abc", strict=False)
            ]
            self._m.d.comb += output.eq(unit.function.build(self._m, output.name, *ports))

    def select(self, reads: Sequence[Read], name: str) -> Value:
        """A wire that has each operand in its cycle."""
        choices: dict[tuple[int, int], tuple[Value, list[int]]] = {}
        for operand, cycle in reads:
            if operand.source is None:
                key, value = (0, operand.low), Const(operand.low)
            else:
                source = self._source(operand.source, cycle)
                key, value = (id(source), operand.shift), source.shift_left(operand.shift)
            choices.setdefault(key, (value, []))[1].append(cycle)
        shape = _shape([operand for operand, _ in reads])
        if len(choices) == 1:
            [(chosen, _)] = choices.values()
        elif len(choices) == 2:
            (first, cycles), (second, _) = choices.values()
            chosen = Mux(self._sequencer.at_any(cycles), first, second)
        else:
            # Two choices and their flags fill one LUT, and take Amaranth less time than two gates.
            flagged = [
                (self._sequencer.at_any(cycles), value) for value, cycles in choices.values()
            ]
            gated = [Mux(*first, 0) for first in flagged[::2]]
            for number, second in enumerate(flagged[1::2]):
                gated[number] = Mux(*second, gated[number])
            chosen = logic.any_of(gated)
        return logic.wire(self._m, chosen, name, shape)

    def result(self, operation: Operation, cycle: int) -> Value:
        if cycle == operation.done:
            return self._outputs[operation.unit]
        return next(value for last, value in self._kept[operation] if cycle <= last)

    def _source(self, source: Operation | Stored, cycle: int) -> Value:
        if isinstance(source, Operation):
            return self.result(source, cycle)
        node = self._graph.nodes[source.node]
        if isinstance(node, nodes.Past):
            view = self._taps[node.line, self._view_cycle(node.line, cycle)]
            return view[node.steps * self._graph.channels]
        assert isinstance(node, nodes.Parameter) and self._bank is not None
        return self._bank.values[node.index]

    def _view_cycle(self, line: int, read_cycle: int) -> int:
        """A line is copied for each pipeline stage that reads it; this is when that copy shifts."""
        written = self._schedule.line_sources[line].done
        return written + math.ceil((read_cycle - written) / self._period) * self._period

    def _reads(self) -> Iterator[Read]:
        schedule = self._schedule
        for unit in schedule.units:
            for operation in unit.operations.values():
                yield from ((operand, operation.cycle) for operand in operation.operands)
        for beat, values in enumerate(schedule.results):
            yield from ((value, schedule.output_cycle + beat) for value in values)

    def _survey(self) -> tuple[dict[tuple[int, int], set[int]], dict[Operation, int]]:
        """The taps of each copy of each line, and the last cycle in which each result is read."""
        graph, schedule = self._graph, self._schedule
        views: dict[tuple[int, int], set[int]] = defaultdict(set)
        last_reads: dict[Operation, int] = defaultdict(int)
        for (source, *_), cycle in self._reads():
            if isinstance(source, Operation):
                last_reads[source] = max(last_reads[source], cycle)
            elif source and isinstance(node := graph.nodes[source.node], nodes.Past):
                views[node.line, self._view_cycle(node.line, cycle)].add(
                    node.steps * graph.channels
                )
        for index, line in enumerate(graph.lines):
            if line.exposed:
                views[index, schedule.line_sources[index].done].add(1)
        for index, cycle in views:
            writer = schedule.line_sources[index]
            last_reads[writer] = max(last_reads[writer], cycle)
        for flag in schedule.overflows:
            last_reads[flag] = flag.done + 1
        return views, last_reads

    def _keep_results(self, unit: Unit, last_reads: Mapping[Operation, int]) -> None:
        output = self._outputs[unit]
        wanted = [op for op in unit.operations.values() if last_reads[op] > op.done]
        if not wanted:
            return
        if len(wanted) == 1:
            self._hold(wanted[0], output, wanted[0].done, last_reads[wanted[0]], output.name)
            return
        # The unit drives one register only, so that its path stays short; the rest copy that.
        latest = logic.register(self._m, output, f"{output.name}_q")
        holders: list[_Holder] = []
        for operation in sorted(wanted, key=lambda op: op.done):
            self._kept[operation].append((operation.done + 1, latest))
            length = min(last_reads[operation] - operation.done - 1, self._period)
            if length:
                cycles = ((1 << length) - 1) << (operation.done % self._period)
                busy = (cycles | cycles >> self._period) & ((1 << self._period) - 1)
                holder = next((each for each in holders if not each.busy & busy), None)
                if holder is None:
                    holders.append(holder := _Holder())
                holder.busy |= busy
                holder.operations.append(operation)
        for number, holder in enumerate(holders):
            name = f"{output.name}_r{number}"
            enable = self._sequencer.at_any(op.done + 1 for op in holder.operations)
            held = logic.register(self._m, latest, name, _shape(holder.operations), enable=enable)
            for operation in holder.operations:
                until = operation.done + 1 + self._period
                self._kept[operation].append((until, held))
                self._hold(
                    operation, held, until, last_reads[operation], f"{name}_{operation.done}"
                )

    def _hold(self, operation: Operation, value: Value, cycle: int, last: int, name: str) -> None:
        """Keeps `value`, which is right in `cycle`, until `last`: one register a period."""
        for number, load in enumerate(range(cycle, last, self._period), start=1):
            enable = self._sequencer.at(load) if self._period > 1 else None
            shape = _shape([operation])
            value = logic.register(self._m, value, f"{name}_q{number}", shape, enable=enable)
            self._kept[operation].append((load + self._period, value))

    def _build_view(self, index: int, cycle: int, taps: set[int]) -> dict[int, Value]:
        graph, at = self._graph, self._sequencer.at
        line, writer = graph.lines[index], self._schedule.line_sources[index]
        written = max(writer.done, cycle)
        name = f"{logic.identifier(line.name)}_at{cycle}"
        if written == cycle:
            lag = [Const(1)]
        else:
            if (cycle, written) not in self._lags:
                most = (written - cycle) // self._period
                self._lags[cycle, written] = count_lag(
                    self._m, f"lag{cycle}_{written}", most, at(cycle), at(written)
                )
            lag = self._lags[cycle, written]
        load = load_data = None
        if line.exposed:
            assert self._bank is not None
            register = len(graph.parameters) + sum(each.exposed for each in graph.lines[:index])
            load, load_data = self._bank.loads[register], self._bank.staged[register]
        feed = Feed(at(cycle), at(written), self.result(writer, written), lag, load, load_data)
        shape = logic.shape_holding(*line.interval[:2])
        values = build_line(self._m, f"line{index}_{name}", shape, line.initial, taps, feed)
        if line.exposed and cycle == writer.done and self._bank is not None:
            self._m.d.comb += self._bank.values[register].eq(values[1])
        return values


def _chained_adders(schedule: Schedule) -> set[Unit]:
    """Those that feed an adder in the same clock. Yosys would merge them into twice the LUTs."""
    adders = {
        unit for unit in schedule.units if isinstance(unit.function, Add | AddWithCarry | Round)
    }
    return {
        source.unit
        for unit in adders
        for operation in unit.operations.values()
        for source, *_ in operation.operands
        if isinstance(source, Operation)
        and source.unit in adders
        and source.done == operation.cycle
    }


def _shape(values: Sequence[Operand | Operation]) -> Shape:
    return logic.shape_holding(min(each.low for each in values), max(each.high for each in values))
