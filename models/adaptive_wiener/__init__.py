"""The adaptive Wiener filter: a bank of bands, each weighted by its measured power."""

from tapwright.models.adaptive_wiener.model import AdaptiveWiener

__all__ = ["AdaptiveWiener"]
