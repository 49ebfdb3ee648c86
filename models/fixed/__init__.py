"""Fixed-point formats, and the datapath graph that every back end reads."""

from tapwright.models.fixed.bind import bind
from tapwright.models.fixed.builder import Builder
from tapwright.models.fixed.convert import quantize, to_fxp, to_real
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.formats import Formats

__all__ = ["Builder", "Format", "Formats", "bind", "quantize", "to_fxp", "to_real"]
