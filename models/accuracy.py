"""Accuracy targets, and how a run is scored against them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from tapwright.models.fixed.convert import Floats
from tapwright.models.table import Table

DEFAULT_SQNR_DB = 60.0
EXACT_DB = 400.0
"""The figure given for no error at all, since JSON has no infinity."""


class Accuracy(Table):
    """The `[accuracy]` table. A model with a measure of its own extends it."""

    sqnr_db: float | None = Field(None, description="Least SQNR of each output; 60 by default")
    max_error: float | None = Field(None, gt=0, description="Greatest error of any output")

    @property
    def stated(self) -> bool:
        """Whether the user set a target, as against taking the default."""
        return bool(self.entries())

    @property
    def wanted_sqnr_db(self) -> float | None:
        return self.sqnr_db if self.stated else DEFAULT_SQNR_DB


@dataclass(frozen=True)
class Comparison:
    """One record through both models, in real values with a column for each field."""

    inputs: Floats
    reference: Floats
    measured: Floats
    states: Mapping[str, Floats] = field(default_factory=dict)
    """After each sample, the bit-accurate value of each state that the model watches."""


@dataclass(frozen=True)
class Score:
    """One figure of merit of one output. With no `target` it is only reported."""

    output: str
    measure: str
    value: float
    target: float | None = None
    margin_db: float = math.inf
    """Negative where the target is missed. One more bit should add about 6 dB."""
    stated: bool = False
    """The target is one that the spec states outside `[accuracy]`, such as a filter's mask."""
    fault: str | None = None
    """For a miss whose cause the model knows: what is wrong, and the cure."""

    @property
    def met(self) -> bool:
        return self.margin_db >= 0


def ratio_db(signal_power: float, error_power: float) -> float:
    if error_power == 0:
        return EXACT_DB
    if signal_power == 0 or not math.isfinite(signal_power + error_power):
        return -EXACT_DB
    return min(10 * (math.log10(signal_power) - math.log10(error_power)), EXACT_DB)


def score_output(name: str, reference: Floats, measured: Floats, accuracy: Accuracy) -> list[Score]:
    """The SQNR and the peak error of one output."""
    error = measured - reference
    with np.errstate(over="ignore", invalid="ignore"):
        sqnr = ratio_db(float(np.sum(reference**2)), float(np.sum(error**2)))
    peak = float(np.max(np.abs(error), initial=0.0))
    wanted, allowed = accuracy.wanted_sqnr_db, accuracy.max_error
    sqnr_margin = math.inf if wanted is None else sqnr - wanted
    peak_margin = math.inf if allowed is None else 2 * ratio_db(allowed, peak)
    return [
        Score(name, "sqnr_db", sqnr, wanted, sqnr_margin),
        Score(name, "max_error", peak, allowed, peak_margin),
    ]
