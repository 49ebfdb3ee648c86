"""The transversal filter."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from tapwright.models.fixed.bind import Binding
from tapwright.models.fixed.builder import Builder
from tapwright.models.fixed.convert import Floats
from tapwright.models.model import Model, Reference
from tapwright.models.table import Taps

MAX_TAPS = 16384

_STARTER = """\
# A transversal (FIR) filter
name = "lowpass"
kind = "fir"

[model]
taps = [0.0264, 0.1405, 0.3331, 0.3331, 0.1405, 0.0264]  # or a file name

[formats]  # any group left out is chosen to meet [accuracy]
input = "Q1.15"
# coefficients = "Q1.15"
# output = "Q1.15"  # or "full"

[accuracy]
sqnr_db = 70

[hardware]
cycles_per_sample = 1
"""


class Fir(Model):
    """y[n] = Σ taps[k] · x[n − k]."""

    kind: ClassVar[str] = "fir"
    starters: ClassVar[dict[str, str]] = {"fir": _STARTER}
    default_input_format: ClassVar[str | None] = "Q1.15"

    taps: Taps = Field(description="The impulse response, first tap first")

    @field_validator("taps")
    @classmethod
    def _check_taps(cls, taps: Any) -> Any:
        if taps.dtype.kind == "c":
            raise ValueError("taps must be real")
        if len(taps) > MAX_TAPS:
            raise ValueError(f"{len(taps)} taps are past the limit of {MAX_TAPS}")
        return taps

    def describe(self, g: Builder) -> None:
        history = g.taps(g.input("x"), len(self.taps))
        taps = g.coefficient("taps", self.taps, aligned=True)
        g.output("y", g.dot(taps, history))

    def reference(self) -> Reference:
        history = np.zeros(len(self.taps) - 1)

        def run(samples: Floats) -> Floats:
            nonlocal history
            if not len(samples):
                return np.zeros((0, 1))
            extended = np.concatenate([history, samples[:, 0]])
            history = extended[len(samples) :]
            return np.asarray(np.convolve(extended, self.taps, "valid")[:, np.newaxis])

        return run

    def stimulus_shape(self) -> tuple[int, int]:
        return 1, max(4096, 4 * len(self.taps))

    def worst_cases(self, binding: Binding) -> list[Floats]:
        format = binding.graph.inputs[0].format
        positive: Sequence[bool] = (self.taps[::-1] >= 0).tolist()
        highest = np.where(positive, format.max_value, format.min_value)
        lowest = np.where(positive, format.min_value, format.max_value)
        return [highest[:, np.newaxis], lowest[:, np.newaxis]]

    def default_cycles_per_sample(self) -> int | None:
        return 1
