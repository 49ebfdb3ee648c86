"""Sensor fusion that assumes nothing of the signals (Benning, 1966)."""

from tapwright.models.distortionless.model import Distortionless

__all__ = ["Distortionless"]
