"""The native engine: a graph compiled by LLVM."""

from tapwright.sim.native.engine import Engine

__all__ = ["Engine"]
