"""SciPy taps to a verified core, in the folder `lowpass`."""

from scipy import signal

from tapwright.cli import Spec
from tapwright.models import Fir

taps = signal.firwin(31, cutoff=8_000, fs=48_000)
design = Spec("lowpass", Fir(taps=taps), formats={"input": "Q1.15"}).design()
bundle = design.build("lowpass")
print(f"{bundle.verilog} is verified, at {design.sqnr_db:.1f} dB SQNR")
