"""Linear and decision-feedback equalizers, fixed and adaptive."""

from tapwright.models.equalizer.model import Equalizer

__all__ = ["Equalizer"]
