"""A cocotb test of a filter's AXI4-Lite port, in which cocotbext-axi drives every port."""

import itertools
import random

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

BUILT = [3, -5, 7, 11, -2]
NEW = [-128, 127, 1, -1, 40]
CONTROL, STATUS, FIRST_TAP = 0x0, 0x4, 0x20
bounded = cocotb.test(timeout_time=1, timeout_unit="ms")


class Ports:
    def __init__(self, dut):
        self.dut = dut
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
        self.source, self.sink = (
            driver(AxiStreamBus.from_prefix(dut, prefix), dut.clk, dut.rst, byte_lanes=1)
            for driver, prefix in ((AxiStreamSource, "s_axis"), (AxiStreamSink, "m_axis"))
        )
        Clock(dut.clk, 10, "ns").start(start_high=False)

    async def reset(self):
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 2)
        self.dut.rst.value = 0
        return self

    async def write(self, address, *words):
        data = b"".join(word.to_bytes(4, "little", signed=True) for word in words)
        assert (await self.bus.write(address, data)).resp == AxiResp.OKAY

    async def read(self, address, count=1):
        answer = await self.bus.read(address, 4 * count)
        assert answer.resp == AxiResp.OKAY
        return np.frombuffer(answer.data, "<i4").tolist()

    async def filtered(self, samples):
        await self.source.send([sample % 256 for sample in samples])
        words = [(await self.sink.recv()).tdata[0] for _ in samples]
        return np.array(words, np.uint16).view(np.int16).tolist()

    async def impulse_response(self):
        return await self.filtered([1] + [0] * (len(BUILT) - 1))


@bounded
async def taps_are_staged_read_back_committed_and_restored(dut):
    ports = await Ports(dut).reset()
    await ports.write(FIRST_TAP + 4, 99)
    assert await ports.read(FIRST_TAP, 5) == [BUILT[0], 99, *BUILT[2:]]
    await ports.write(FIRST_TAP, *NEW)
    assert await ports.read(FIRST_TAP, 5) == NEW
    assert await ports.impulse_response() == BUILT
    await ports.write(CONTROL, 1)
    assert await ports.impulse_response() == NEW
    await ports.reset()
    assert await ports.impulse_response() == BUILT
    assert await ports.read(FIRST_TAP, 5) == BUILT


@bounded
async def taps_switch_between_two_samples(dut):
    ports, rng = await Ports(dut).reset(), random.Random(0)
    samples = [rng.randint(1, 100) for _ in range(60)]
    old, new = (np.convolve(samples, taps)[: len(samples)].tolist() for taps in (BUILT, NEW))
    for delay in range(4):
        await ports.reset()
        ports.sink.set_pause_generator(itertools.cycle([0] * 3 + [1] * delay))
        await ports.write(FIRST_TAP, *NEW)
        filtering = cocotb.start_soon(ports.filtered(samples))
        await ClockCycles(dut.clk, 20 + delay)
        await ports.write(CONTROL, 1)
        outputs = await filtering
        assert any(outputs == old[:switch] + new[switch:] for switch in range(1, len(samples)))


@bounded
async def reads_and_writes_overlap_and_pause(dut):
    ports, rng = await Ports(dut).reset(), random.Random(1)
    writer, reader = ports.bus.write_if, ports.bus.read_if
    channels = [writer.aw_channel, writer.w_channel, writer.b_channel]
    for channel in [*channels, reader.ar_channel, reader.r_channel]:
        channel.set_pause_generator(rng.random() < 0.6 for _ in itertools.count())
    for tap in NEW:
        reading = cocotb.start_soon(ports.read(FIRST_TAP + 8, 3))
        await ports.write(FIRST_TAP, tap, ~tap)
        assert await reading == BUILT[2:]
        assert await ports.read(FIRST_TAP, 2) == [tap, ~tap]


@bounded
async def bad_transfers_are_refused(dut):
    ports = await Ports(dut).reset()
    for address in (0x8, FIRST_TAP - 4, FIRST_TAP + 4 * len(BUILT), 0x3C):
        assert (await ports.bus.write(address, b"\1\0\0\0")).resp == AxiResp.SLVERR
        assert (await ports.bus.read(address, 4)).resp == AxiResp.SLVERR
    assert (await ports.bus.write(FIRST_TAP, b"\1")).resp == AxiResp.SLVERR
    assert await ports.read(FIRST_TAP, 5) == BUILT


@bounded
async def the_overflow_flag_is_read_and_cleared(dut):
    ports = await Ports(dut).reset()
    await ports.write(FIRST_TAP, *[127] * 5)
    await ports.write(CONTROL, 1)
    assert await ports.filtered([127, 127]) == [16129, 32258]
    assert await ports.read(STATUS) == [0]
    assert await ports.filtered([127]) == [32767]
    await ports.write(STATUS, 0)
    assert (await ports.read(STATUS), dut.overflow.value) == ([1], 1)
    await ports.write(STATUS, 1)
    assert (await ports.read(STATUS), dut.overflow.value) == ([0], 0)
