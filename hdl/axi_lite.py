"""The AXI4-Lite port of a core."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tapwright.hdl.registers import WORD_BITS, RegisterMap, register_port

_SLAVE_ERROR = 0b10


def axi_lite_signature(address_bits: int) -> wiring.Signature:
    """As a manager sees it."""
    return wiring.Signature(
        {
            "awaddr": Out(address_bits),
            "awvalid": Out(1),
            "awready": In(1),
            "wdata": Out(WORD_BITS),
            "wstrb": Out(WORD_BITS // 8),
            "wvalid": Out(1),
            "wready": In(1),
            "bresp": In(2),
            "bvalid": In(1),
            "bready": Out(1),
            "araddr": Out(address_bits),
            "arvalid": Out(1),
            "arready": In(1),
            "rdata": In(WORD_BITS),
            "rresp": In(2),
            "rvalid": In(1),
            "rready": Out(1),
        }
    )


class AxiLite(wiring.Component):
    """Serves one transfer at a time, reads and writes in turn.

    A commit raises `hold`, waits for `idle`, and is answered once the new values are in use.
    An unmapped address, or a write of less than a whole word, is answered with SLVERR.
    """

    def __init__(self, register_map: RegisterMap) -> None:
        self._map = register_map
        super().__init__(
            {
                "bus": In(axi_lite_signature(register_map.address_bits)),
                "registers": Out(register_port(register_map)),
                "hold": Out(1),
                "idle": In(1),
                "overflow": In(1),
                "clear_overflow": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus, port = self.bus, self.registers
        index = Signal(self._map.index_bits, reset_less=True)
        in_registers = Signal(reset_less=True)
        word = Signal(WORD_BITS, reset_less=True)
        whole_word = Signal(reset_less=True)
        failed = Signal(reset_less=True)
        busy, writing, decoding, committing, answering = (
            Signal(name=name) for name in ("busy", "writing", "decoding", "committing", "answering")
        )
        m.d.comb += [
            port.address.eq(index),
            port.write_data.eq(word),
            bus.wready.eq(bus.awready),
            bus.bresp.eq(Mux(failed, _SLAVE_ERROR, 0)),
            bus.rresp.eq(bus.bresp),
        ]

        can_write = bus.awvalid & bus.wvalid
        take_write = can_write & ~(bus.arvalid & writing)
        start = ~busy & (can_write | bus.arvalid)
        m.d.sync += [bus.awready.eq(start & take_write), bus.arready.eq(start & ~take_write)]
        with m.If(start):
            m.d.sync += [busy.eq(1), writing.eq(take_write)]
        m.d.sync += decoding.eq(bus.awready | bus.arready)
        with m.If(bus.awready | bus.arready):
            m.d.sync += [
                Cat(index, in_registers).eq(Mux(writing, bus.awaddr, bus.araddr)[2:]),
                word.eq(bus.wdata),
                whole_word.eq(bus.wstrb.all() | ~writing),
            ]

        all_mapped = self._map.words == 1 << len(index)
        known = Const(1) if all_mapped else index < self._map.words
        allowed = whole_word & Mux(in_registers, known, ~index[1:].any())
        forwarded = decoding & allowed & in_registers
        sets_bit = decoding & allowed & ~in_registers & writing & word[0]
        commits = sets_bit & ~index[0]
        with m.If(decoding):
            m.d.sync += failed.eq(~allowed)
        m.d.sync += [
            port.write.eq(forwarded & writing),
            port.read.eq(forwarded & ~writing),
            self.clear_overflow.eq(sets_bit & index[0]),
            answering.eq(decoding & ~forwarded & ~commits),
        ]

        # `hold` takes a clock to stop the input, and `idle` another to show the last sample.
        settling = Signal(3)
        m.d.sync += settling.eq(Cat(commits, settling))
        m.d.sync += port.commit.eq(committing & self.idle)
        m.d.sync += committing.eq(settling[-1] | (committing & ~self.idle))
        m.d.sync += self.hold.eq(commits | (self.hold & ~port.done))

        finished = answering | port.done
        read_data = Signal(WORD_BITS, reset_less=True)
        m.d.comb += bus.rdata.eq(read_data)
        with m.If(finished):
            status = self.overflow & index[0] & ~in_registers
            m.d.sync += read_data.eq(Mux(answering, status, port.read_data))
        m.d.sync += bus.bvalid.eq((finished & writing) | (bus.bvalid & ~bus.bready))
        m.d.sync += bus.rvalid.eq((finished & ~writing) | (bus.rvalid & ~bus.rready))
        with m.If((bus.bvalid & bus.bready) | (bus.rvalid & bus.rready)):
            m.d.sync += busy.eq(0)
        return m
