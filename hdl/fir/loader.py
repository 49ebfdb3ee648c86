"""Taps that are written at run time: staged in one RAM, and copied into use on a commit."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tapwright.hdl.counting import plus_one
from tapwright.hdl.fir.pipeline import Flag, Pipeline
from tapwright.hdl.fir.tables import TABLE_TIME, Slots, ram
from tapwright.hdl.kernel import shape_of
from tapwright.hdl.logic import register, wire
from tapwright.hdl.registers import RegisterMap, register_port

_ADDRESS_TIME = TABLE_TIME + 2
_DATA_TIME = _ADDRESS_TIME + 2


class TapLoader(wiring.Component):
    """On a commit, gives the staged taps numbered in `order`, one a clock, while `valid`.

    `order` must name every tap, since after reset the same pass writes the built taps back. If
    `loads_after_reset`, a pass then gives them out unasked. `settled` is low until that is over.
    """

    def __init__(
        self, register_map: RegisterMap, order: Sequence[int], *, loads_after_reset: bool
    ) -> None:
        self._map = register_map
        self._order = order
        self._loads_after_reset = loads_after_reset
        self._shape = shape_of(register_map.registers[0].format)
        super().__init__(
            {
                "port": In(register_port(register_map)),
                "tap": Out(self._shape),
                "valid": Out(1),
                "settled": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        port = self.port
        restoring = Signal(init=1)
        start = Signal(init=1)
        slots = self._sweep(m, start)
        sweeping = slots.active
        swept = Signal()
        m.d.sync += swept.eq(sweeping.at(_DATA_TIME) & ~sweeping.at(_DATA_TIME - 1))
        write, read, commit = self._requests(m)
        m.d.sync += restoring.eq(restoring & ~swept)
        if self._loads_after_reset:
            m.d.sync += start.eq(commit | (swept & restoring))
            m.d.sync += self.settled.eq(self.settled | (swept & ~restoring))
        else:
            m.d.sync += [start.eq(commit), self.settled.eq(self.settled | swept)]

        m.submodules.staged = staged = ram(self._shape, self._map.words)
        store, fetch = staged.write_port(), staged.read_port()
        passing = sweeping.at(_ADDRESS_TIME - 1)
        address = register(m, Mux(passing, self._source(slots), port.address), "address")
        built = [self._map.registers[number].initial for number in self._order]
        word = Mux(restoring, slots.table(built, _ADDRESS_TIME - 1, "built"), port.write_data)
        storing = Signal()
        m.d.sync += storing.eq(write | (passing & restoring))
        m.d.comb += [
            store.addr.eq(address),
            store.data.eq(register(m, word, "word", self._shape)),
            store.en.eq(storing),
            fetch.addr.eq(address),
            fetch.en.eq(~storing),
            self.tap.eq(register(m, fetch.data, "fetched")),
            port.read_data.eq(self.tap),
        ]
        m.d.sync += self.valid.eq(sweeping.at(_DATA_TIME - 1) & ~restoring)
        answered = Flag(m, write | read, "served").at(2)
        m.d.sync += port.done.eq(answered | (swept & self.settled))
        return m

    def _sweep(self, m: Module, start: Value) -> Slots:
        """Counts through `order` once for each `start`."""
        length = len(self._order)
        index = Signal(range(max(length, 2)))
        running = Signal()
        is_last = wire(m, index == length - 1, "is_last")
        m.d.sync += running.eq(start | (running & ~is_last))
        m.d.sync += index.eq(Mux(running & ~is_last, plus_one(index), 0))
        return Slots(Pipeline(m), index, Flag(m, running, "sweeping"))

    def _source(self, slots: Slots) -> Value:
        """The staged address of a slot's tap."""
        natural = list(range(len(self._order)))
        if list(self._order) == natural:
            return slots.index_at(TABLE_TIME + 1)
        if list(self._order) == natural[::-1] and len(natural) == 1 << self._map.index_bits:
            return ~slots.index_at(TABLE_TIME + 1)
        return slots.walk(self._order, 0, self._map.index_bits, "source")

    def _requests(self, m: Module) -> list[Value]:
        """The pulses of the bus, put off until the taps have settled after reset."""
        asked = Cat(self.port.write, self.port.read, self.port.commit)
        waiting = Signal(len(asked))
        m.d.sync += waiting.eq(asked | Mux(self.settled, 0, waiting))
        return [request & self.settled for request in waiting]
