"""Tapped-delay-line equalizers."""

from tapwright.models.equalizer.model import Equalizer

__all__ = ["Equalizer"]
