"""The recursive forms by name."""

from tapwright.models.kalman.covariance import Covariance
from tapwright.models.kalman.factored_covariance import FactoredCovariance
from tapwright.models.kalman.full_covariance import JosephCovariance, StandardCovariance

RECURSIVE_FORMS: dict[str, type[Covariance]] = {
    "standard": StandardCovariance,
    "joseph": JosephCovariance,
    "ud": FactoredCovariance,
}
"""Cheapest first."""
