"""Adaptive filters, and the tap updates that adaptive equalizers share with them."""

from tapwright.models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
