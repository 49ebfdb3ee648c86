"""Architectures for transversal filters. All give the same bits."""

from tapwright.hdl.fir.choice import filter_kernel
from tapwright.hdl.fir.structure import Filter, NotAFilter, recognise

__all__ = ["Filter", "NotAFilter", "filter_kernel", "recognise"]
