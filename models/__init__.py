"""Algorithms: their design, floating-point reference and datapath.

Each built-in model is here by the name of its kind: `Fir` for `fir`, `KalmanBank` for
`kalman-bank`.
"""

import re
from typing import Any

from tapwright.models.errors import CheckFailed, InputError, TapwrightError, ToolError
from tapwright.models.fixed import Builder, Format
from tapwright.models.model import Model
from tapwright.models.registry import model_of_kind

__all__ = ["Builder", "CheckFailed", "Format", "InputError", "Model", "TapwrightError", "ToolError"]


def __getattr__(name: str) -> Any:
    words = re.findall(r"[A-Z][a-z]*", name)
    try:
        if words and "".join(words) == name:
            return model_of_kind("-".join(words).lower())
    except InputError:
        pass
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
