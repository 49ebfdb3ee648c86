"""Resources and clock rate of a bundle, from Yosys and nextpnr."""

from tapwright.codegen.synth.flow import DoesNotFit, Synthesis, synthesize
from tapwright.codegen.synth.gates import write_gates

__all__ = ["DoesNotFit", "Synthesis", "synthesize", "write_gates"]
