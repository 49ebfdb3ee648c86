"""Algorithms: their design, floating-point reference and datapath."""

from tapwright.models.errors import CheckFailed, InputError, TapwrightError, ToolError
from tapwright.models.fixed import Builder, Format
from tapwright.models.model import Model

__all__ = ["Builder", "CheckFailed", "Format", "InputError", "Model", "TapwrightError", "ToolError"]
