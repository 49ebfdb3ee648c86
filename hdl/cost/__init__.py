"""What a core costs, without running synthesis."""

from tapwright.hdl.cost.estimate import estimate
from tapwright.hdl.cost.fabric import Resources
from tapwright.hdl.cost.sketch import Sketch

__all__ = ["Resources", "Sketch", "estimate"]
