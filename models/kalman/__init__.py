"""Kalman filters."""

from tapwright.models.kalman.model import Kalman

__all__ = ["Kalman"]
