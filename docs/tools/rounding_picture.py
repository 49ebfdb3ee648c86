"""Draws docs/images/rounding.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tapwright.models.fixed import quantize
from tapwright.models.fixed.rounding import ROUNDING_MODES

figure, panels = plt.subplots(3, 3, figsize=(7, 6), sharex=True, sharey=True, layout="constrained")
values = np.linspace(-2.7, 2.7, 1081)
for panel, mode in zip(panels.flat, ROUNDING_MODES, strict=True):
    edges = np.arange(-2.5, 3) if mode.startswith("half") else np.arange(-2.0, 3)
    panel.plot(values, values, color="0.8", linewidth=1)
    panel.plot(values, quantize(values, "Q4.0", rounding=mode), ".", markersize=1, color="C0")
    panel.plot(edges, quantize(edges, "Q4.0", rounding=mode), "o", markersize=5, color="C0")
    panel.set_title(mode, fontsize=10)
figure.savefig(Path(__file__).parent.parent / "images" / "rounding.png", dpi=80)
