"""Picks the architecture of a core."""

from tapwright.hdl.kernel import Kernel
from tapwright.hdl.options import Hardware
from tapwright.hdl.schedule import ScheduledKernel
from tapwright.models.errors import InputError, suggest
from tapwright.models.fixed.graph import Graph


def choose_kernel(graph: Graph, hardware: Hardware) -> Kernel:
    if hardware.architecture not in (None, "scheduled"):
        advice = suggest(hardware.architecture or "", ["scheduled"])
        raise InputError(f"hardware.architecture: unknown architecture; {advice}")
    return ScheduledKernel(graph, hardware)
