"""Picks the datapath of an adaptive algorithm."""

from collections.abc import Sequence

from tapwright.models.adaptive.gradient import descend
from tapwright.models.adaptive.options import Rule
from tapwright.models.adaptive.rls import least_squares
from tapwright.models.adaptive.taps import Section
from tapwright.models.fixed.builder import Builder, Value


def update_taps(g: Builder, rule: Rule, sections: Sequence[Section], error: Value) -> None:
    """Moves the taps of all sections by this step's exact `error`. The first is the forward one."""
    update = least_squares if rule.algorithm == "rls" else descend
    update(g, rule, sections, error)
