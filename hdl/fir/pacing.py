"""When a filter takes its inputs, and which slot of its work it is in."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from amaranth import Const, Module, Signal, Value

from tapwright.hdl.fir.pipeline import Flag, Pipeline
from tapwright.hdl.fir.tables import Slots, entry
from tapwright.hdl.logic import next_in_cycle, wire
from tapwright.models.fixed.datapath import Rate


@dataclass(frozen=True)
class Job:
    """The work that one input starts: a run of slots, a clock each, that nothing interrupts."""

    due: int
    slots: int
    next_due: int
    """The input that starts the next job, counted from the start of this step."""


@dataclass(frozen=True)
class Timetable:
    """Output `k` of a step takes `lengths[k]` slots.

    An input that starts a job waits for the job before it. Any other is taken at once.
    """

    rate: Rate
    lengths: tuple[int, ...]

    @cached_property
    def jobs(self) -> list[Job]:
        slots: dict[int, int] = {}
        for due, length in zip(self.rate.due, self.lengths, strict=True):
            slots[due] = slots.get(due, 0) + length
        dues = [*slots, self.rate.due[0] + self.rate.inputs]
        return [Job(due, slots[due], following) for due, following in itertools.pairwise(dues)]

    @property
    def cycles_per_sample(self) -> Fraction:
        clocks = sum(max(job.slots, job.next_due - job.due) for job in self.jobs)
        return Fraction(clocks, self.rate.inputs)

    @property
    def longest_job(self) -> int:
        return max(job.slots for job in self.jobs)


def run_ends(lengths: Sequence[int]) -> list[int]:
    """For each slot, 1 if it is the last of its run."""
    return [int(slot == length - 1) for length in lengths for slot in range(length)]


class Pacer:
    """Follows a timetable. A job's first slot is the clock in which its input is accepted."""

    def __init__(self, pipeline: Pipeline, timetable: Timetable, valid: Value, open: Value) -> None:
        m = pipeline.m
        ends = run_ends([job.slots for job in timetable.jobs])
        accepted = Signal()
        is_due = _is_due(m, timetable.rate, accepted)
        is_free = Const(1) if all(ends) else Signal(init=1, name="is_free")
        self.ready = wire(m, open & (is_free | ~is_due), "ready")
        m.d.comb += accepted.eq(valid & self.ready)
        starts = wire(m, accepted & is_due, "starts")
        active = wire(m, starts | ~is_free, "active")

        slot: Value = Const(0)
        if len(ends) > 1:
            slot = Signal(range(len(ends)), name="slot")
            with m.If(active):
                m.d.sync += slot.eq(next_in_cycle(slot, len(ends)))
                if not all(ends):
                    m.d.sync += is_free.eq(entry(slot, ends))
        self.accepted = Flag(m, accepted, "accepted")
        self.starts = Flag(m, starts, "starts")
        is_plain = timetable.lengths == (1,) and timetable.rate.inputs == 1
        self.slots = Slots(pipeline, slot, self.accepted if is_plain else Flag(m, active, "active"))


def _is_due(m: Module, rate: Rate, accepted: Value) -> Value:
    """Whether the input on offer starts a job."""
    dues = set(rate.due)
    pattern = [int((beat + rate.lead) % rate.inputs in dues) for beat in range(rate.inputs)]
    if all(pattern):
        return Const(1)
    beat = Signal(range(rate.inputs))
    is_due = Signal(init=pattern[0])
    with m.If(accepted):
        m.d.sync += beat.eq(next_in_cycle(beat, rate.inputs))
        m.d.sync += is_due.eq(entry(beat, [*pattern[1:], pattern[0]]))
    return is_due
