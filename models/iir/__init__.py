"""Recursive filters. Other models build theirs from `Cascade` and `StateSpace`."""

from tapwright.models.iir.cascade import Cascade
from tapwright.models.iir.model import Iir
from tapwright.models.iir.state_space import StateSpace

__all__ = ["Cascade", "Iir", "StateSpace"]
