"""The static scheduler: binds any graph to pipelined multipliers, adders and registers."""

from tapwright.hdl.schedule.kernel import ScheduledKernel

__all__ = ["ScheduledKernel"]
