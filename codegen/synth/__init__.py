"""Resources and clock rate of a bundle, from Yosys and nextpnr."""

from tapwright.codegen.synth.flow import DoesNotFit, Synthesis, synthesize

__all__ = ["DoesNotFit", "Synthesis", "synthesize"]
