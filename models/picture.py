"""A plot as plain data, so that a model can offer one without knowing how it is drawn."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Series:
    """With a two-dimensional `y`, each row is a trace over the same `x`, as in an eye diagram."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "points", "limit", "traces"] = "line"


@dataclass(frozen=True)
class Picture:
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    log_y: bool = False
    square: bool = False
    """Both axes have one scale, as for poles and constellations."""
    y_range: tuple[float, float] | None = None
