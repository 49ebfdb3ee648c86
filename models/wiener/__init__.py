"""The Wiener filter, and the stationary processes that other models are designed from too."""

from tapwright.models.wiener.model import Wiener
from tapwright.models.wiener.process import Process

__all__ = ["Process", "Wiener"]
