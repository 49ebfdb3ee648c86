"""Picks the architecture of a core."""

from tapwright.hdl.fir import NotAFilter, filter_kernel, recognise
from tapwright.hdl.kernel import Kernel
from tapwright.hdl.options import Hardware
from tapwright.hdl.schedule import ScheduledKernel
from tapwright.models.errors import InputError
from tapwright.models.fixed.graph import Graph


def choose_kernel(graph: Graph, hardware: Hardware) -> Kernel:
    """A transversal filter gets an architecture of its own; the scheduler builds all else."""
    if hardware.architecture == "scheduled":
        return ScheduledKernel(graph, hardware)
    try:
        filter = recognise(graph)
    except NotAFilter as reason:
        if hardware.architecture is None:
            return ScheduledKernel(graph, hardware)
        raise InputError(
            f"hardware.architecture: '{hardware.architecture}' is for transversal filters, "
            f"and this design is not one: {reason}"
        ) from None
    if filter.coefficients == "streamed" and _asks_for_sharing(hardware):
        return ScheduledKernel(graph, hardware)
    return filter_kernel(filter, hardware)


def _asks_for_sharing(hardware: Hardware) -> bool:
    """Taps that come with each sample have no RAM to fold over, so the scheduler shares them."""
    is_open = hardware.architecture is None and hardware.samples_per_cycle == 1
    if hardware.cycles_per_sample is None:
        return is_open and bool(hardware.multipliers)
    return is_open and hardware.cycles_per_sample > 1
