"""Lays the history of a folded filter out in RAM.

Each reader has a ring of its own, addressed by sample number. The first rings are written from the
input. Others are written with what an earlier reader reads, wherever that brings them every sample
in time: the rings then form a chain, and each holds only its own stretch of the history.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from tapwright.hdl.fir.pacing import Timetable

Reads = tuple[int, ...]
"""For each slot, the sample that is read, counted from the start of the step."""

FEED_CLOCKS = 3
"""From reading a sample in one ring to being able to read it in the next."""
_SMALL_BITS = 4
"""No device has a RAM of fewer than 16 words, so a ring this short need not join a chain."""
_LEAST_BITS = 2


@dataclass(frozen=True)
class Ring:
    reads: Reads
    address_bits: int
    feeder: Reads | None
    """The reader whose samples are written here; None for the input."""


def reads_of(delays: Sequence[int], timetable: Timetable) -> Reads:
    dues = (job.due for job in timetable.jobs for _ in range(job.slots))
    return tuple(due - delay for due, delay in zip(dues, delays, strict=True))


def plan_rings(readers: Sequence[Reads], timetable: Timetable) -> list[Ring]:
    """A ring for each distinct reader, with every feeder before those that it feeds."""
    step = timetable.rate.inputs
    # An input that starts a job may be written during the last slot of the job before.
    arrived = [
        job.next_due - (slot < job.slots - 1) for job in timetable.jobs for slot in range(job.slots)
    ]
    rings = []
    earlier: list[_Reader] = []
    for reads in sorted(set(readers), key=lambda reads: (-max(reads), reads)):
        reader = _Reader(reads, step)
        ring = Ring(reads, _address_bits(arrived, [reads]), None)
        feeder = next((each for each in reversed(earlier) if each.can_feed(reader)), None)
        if feeder is not None and ring.address_bits > _SMALL_BITS:
            bits = _address_bits(feeder.newest_so_far(), [reads, feeder.reads])
            if bits < ring.address_bits:
                ring = Ring(reads, bits, feeder.reads)
        rings.append(ring)
        earlier.append(reader)
    return rings


def _address_bits(newest: Sequence[int], readers: Sequence[Reads]) -> int:
    """Enough that no sample in use shares its address with one written by then."""
    span = max(new - read for reads in readers for new, read in zip(newest, reads, strict=True))
    return max(span.bit_length(), _LEAST_BITS)


class _Reader:
    """When each sample of step 0 is first and last read, in slots from the start of that step.

    Pauses in the input only come between jobs and only lengthen these times, so what is early
    enough at the full rate always is.
    """

    def __init__(self, reads: Reads, step: int) -> None:
        self.reads = reads
        self._step = step
        self._first: dict[int, int] = {}
        self._last: dict[int, int] = {}
        for slot, read in enumerate(reads):
            steps, sample = divmod(read, step)
            time = slot - steps * len(reads)
            self._first[sample] = min(time, self._first.get(sample, time))
            self._last[sample] = max(time, self._last.get(sample, time))

    def can_feed(self, other: "_Reader") -> bool:
        """Its last write of a sample must land before the other's first read, or they collide."""
        return all(
            sample in self._last and self._last[sample] + FEED_CLOCKS <= time
            for sample, time in other._first.items()
        )

    def newest_so_far(self) -> list[int]:
        before = max(self.reads) - self._step
        return list(itertools.accumulate(self.reads, max, initial=before))[1:]
