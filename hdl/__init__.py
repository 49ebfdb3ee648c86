"""Amaranth hardware for datapath graphs."""

from tapwright.hdl.core import Core
from tapwright.hdl.options import Hardware

__all__ = ["Core", "Hardware"]
