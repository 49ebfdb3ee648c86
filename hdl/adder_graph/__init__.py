"""Multiplies one input by many constants, with adders shared among them."""

from tapwright.hdl.adder_graph.adder import Adder, odd_part
from tapwright.hdl.adder_graph.search import find_adder_graph

__all__ = ["Adder", "find_adder_graph", "odd_part"]
