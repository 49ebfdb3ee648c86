"""Austin's (1967) comparison of receivers on a channel whose autocorrelation is [1, d].

Marks are errors counted on the bit-accurate cores. Lines are exact, in floating point.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from tapwright.cli import Spec
from tapwright.models import Equalizer
from tapwright.sim.link import error_probability, simulate_link

SNRS_DB = np.arange(6, 17, 2)
RECEIVERS = {"unequalized": (1, 0), "linear, 3 taps": (3, 0), "decision feedback, 3 taps": (2, 1)}
FORMATS = {"input": "Q4.8", "coefficients": "Q2.10", "output": "Q5.7"}

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for d, axes in zip((0.40, 0.48, 0.50), panels, strict=True):
    for name, (forward, feedback) in RECEIVERS.items():
        taps = {"forward_taps": forward, "feedback_taps": feedback}
        models = [Equalizer(autocorrelation=[1, d], snr_db=snr, **taps) for snr in SNRS_DB]
        designs = [Spec("austin", model, formats=FORMATS).design() for model in models]
        counted = [
            simulate_link(design, errors=200, max_symbols=10**7).symbols.rate for design in designs
        ]
        label = name + (" (line: right feedback)" if feedback else "")
        [line] = axes.semilogy(SNRS_DB, list(map(error_probability, models)), label=label)
        axes.semilogy(SNRS_DB, counted, "o", color=line.get_color())
        print(f"d = {d:.2f}, {name}:", *(f"{rate:.2e}" for rate in counted))
    axes.semilogy(SNRS_DB, norm.sf(10 ** (SNRS_DB / 20)), "k--", label="single-pulse bound")
    axes.set(title=f"d = {d:.2f}", xlabel="SNR (dB)", ylim=(1e-6, 0.3))
    axes.grid(alpha=0.3)
panels[0].set_ylabel("Error probability")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig("austin.png", dpi=100)
