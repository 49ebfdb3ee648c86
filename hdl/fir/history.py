"""The history of a folded filter: rings in RAM, or registers where few samples share a reader."""

from collections import defaultdict
from collections.abc import Sequence

from amaranth import Mux, Signal, Value, unsigned

from tapwright.hdl.fir.kernel import Context
from tapwright.hdl.fir.pacing import Timetable
from tapwright.hdl.fir.pipeline import Number
from tapwright.hdl.fir.ram_plan import Reads, Ring, plan_rings, reads_of
from tapwright.hdl.fir.tables import TABLE_TIME, ram
from tapwright.hdl.logic import pick, register

Delays = tuple[int, ...]
"""For each slot, how many samples before the due one a reader's sample came."""

_READ_TIME = TABLE_TIME + 1


class RegisterHistory:
    """Shifts once a job, by all the samples since the last, and so is steady during the job."""

    time = TABLE_TIME + 1

    def __init__(self, readers: Sequence[Delays], timetable: Timetable) -> None:
        self._readers = list(dict.fromkeys(readers))
        self._block = timetable.jobs[0].next_due - timetable.jobs[0].due

    @staticmethod
    def can_serve(timetable: Timetable) -> bool:
        return len({job.next_due - job.due for job in timetable.jobs}) == 1

    def build(self, context: Context, word: Value) -> dict[Delays, Value]:
        """What each reader reads of `word`, which is there at time 1."""
        pipeline, pacer, block = context.pipeline, context.pacer, self._block
        ages = defaultdict(set)
        for delay in set().union(*self._readers):
            ages[delay % block].add(delay // block)
        newest = Number(word, 0, (1 << len(word)) - 1, 1)
        waiting = [place - 1 for place in ages if place]
        gathered = pipeline.history(newest, waiting, pacer.accepted.at(1), "gathered")
        lines = {}
        for place in sorted(ages):
            head = gathered[place - 1] if place else newest
            lines[place] = pipeline.history(head, ages[place], pacer.starts.at(1), f"x{place}")
        words: dict[Delays, Value] = {}
        for number, delays in enumerate(self._readers):
            distinct = sorted(set(delays))
            turns = [distinct.index(delay) for delay in delays]
            turn = pacer.slots.table(turns, TABLE_TIME, f"reader{number}_turn")
            cells = [lines[delay % block][delay // block].value for delay in distinct]
            words[delays] = register(pipeline.m, pick(turn, cells), f"reader{number}")
        return words


class RamHistory:
    """Rings as `plan_rings` lays them out. After reset they are wiped before any input is taken."""

    time = _READ_TIME + 2

    def __init__(self, readers: Sequence[Delays], timetable: Timetable) -> None:
        self._rate = timetable.rate
        self._reads = {delays: reads_of(delays, timetable) for delays in readers}
        self.rings = plan_rings(list(self._reads.values()), timetable)

    def build(self, context: Context, word: Value) -> dict[Delays, Value]:
        bits = max(ring.address_bits for ring in self.rings)
        builder = _RingBuilder(context, word, bits, self._rate.inputs, self._rate.lead)
        for ring in self.rings:
            builder.add(ring)
        return {delays: builder.words[reads] for delays, reads in self._reads.items()}


class _RingBuilder:
    def __init__(self, context: Context, word: Value, bits: int, step: int, lead: int) -> None:
        self._pipeline, self._slots = context.pipeline, context.pacer.slots
        self._bits, self._step, self._lead = bits, step, lead
        self.words: dict[Reads, Value] = {}
        self._walks: dict[Reads, list[tuple[Signal, int]]] = defaultdict(list)
        """By pattern: counters that follow it, each with the address that it starts from."""
        self._addresses: dict[Reads, tuple[Signal, int]] = {}
        """By reader: its counter, and what that adds to a sample's number."""
        self._feed_addresses: dict[tuple[str, int], Value] = {}

        # The pointer goes once round while the rings are wiped, and so ends where it began.
        m = self._pipeline.m
        self._pointer = pointer = Signal(bits, name="write_address")
        self._writes = writes = Signal(name="writes")
        self._wiping = wiping = Signal(name="wiping")
        wipes_next = Signal(init=1)
        context.waits.append(wipes_next)
        self._word = register(m, Mux(wipes_next, 0, word), "write_word")
        self._feeds = Signal(name="feeds")
        m.d.sync += [
            wipes_next.eq(wipes_next & (pointer != (1 << bits) - 2)),
            wiping.eq(wipes_next),
            writes.eq(wipes_next | context.pacer.accepted.at(1)),
            pointer.eq(Mux(writes, pointer + 1, pointer)),
            self._feeds.eq(wiping | self._slots.active.at(_READ_TIME + 1)),
        ]

    def add(self, ring: Ring) -> None:
        m, name = self._pipeline.m, f"ring{len(self.words)}"
        m.submodules[name] = memory = ram(unsigned(len(self._word)), 1 << ring.address_bits)
        store, fetch = memory.write_port(), memory.read_port()
        address, offset = self._addresses[ring.reads] = self._read_address(ring, name)
        m.d.comb += [fetch.addr.eq(address), fetch.en.eq(self._slots.active.at(_READ_TIME))]
        self.words[ring.reads] = register(m, Mux(self._wiping, 0, fetch.data), f"{name}_word")
        if ring.feeder is None:
            source = self._pointer, self._word, self._writes
        else:
            source = self._feed_address(ring.feeder, offset), self.words[ring.feeder], self._feeds
        m.d.comb += [store.addr.eq(source[0]), store.data.eq(source[1]), store.en.eq(source[2])]

    def _read_address(self, ring: Ring, name: str) -> tuple[Signal, int]:
        """Chained rings that move alike share a counter; their writers make up the difference."""
        first = ring.reads[0]
        walks = self._walks[tuple(read - first for read in ring.reads)]
        if ring.feeder is None or not walks:
            addresses = [read - self._lead for read in ring.reads]
            walk = self._slots.walk(addresses, self._step, self._bits, f"{name}_address")
            walks.append((walk, addresses[0]))
        walk, start = walks[-1]
        return walk, start - first

    def _feed_address(self, feeder: Reads, offset: int) -> Value:
        walk, feeder_offset = self._addresses[feeder]
        distance = (offset - feeder_offset) % (1 << self._bits)
        key = (walk.name, distance)
        if key not in self._feed_addresses:
            moved = (self._pipeline.delayed(walk, 1) + distance)[: self._bits]
            address = Mux(self._wiping, self._pointer, moved)
            self._feed_addresses[key] = register(self._pipeline.m, address, f"{walk.name}_fed")
        return self._feed_addresses[key]
