"""The transversal filter."""

from tapwright.models.fir.model import Fir

__all__ = ["Fir"]
