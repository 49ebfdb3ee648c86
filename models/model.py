"""What every algorithm provides. A user's own needs only `describe`."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from tapwright.models.accuracy import Accuracy, Comparison, Score, score_output
from tapwright.models.fixed.bind import Binding
from tapwright.models.fixed.builder import Builder
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.datapath import Datapath
from tapwright.models.fixed.floating import FloatRun
from tapwright.models.picture import Picture
from tapwright.models.table import Table

MAX_CHANNELS = 4096

Reference = Callable[[Floats], Floats]
"""Maps a block of samples, a column for each input, to outputs. It keeps state across calls."""


class Model(Table):
    """An algorithm and its options. Its fields are the keys of a spec's `[model]` table."""

    kind: ClassVar[str] = "custom"
    starters: ClassVar[dict[str, str]] = {}
    """Starter specs by name, one of them named for the kind. Each opens with a comment line."""
    accuracy_table: ClassVar[type[Accuracy]] = Accuracy
    default_input_format: ClassVar[str | None] = None
    """For models with no scale of their own, when neither the spec nor a stimulus sets one."""

    channels: int = Field(1, ge=1, le=MAX_CHANNELS, description="Interleaved independent streams")

    @abstractmethod
    def describe(self, g: Builder) -> None:
        """Write one step of the algorithm."""

    def datapath(self, *, reload: bool = False) -> Datapath:
        builder = Builder(channels=self.channels, reload=reload)
        self.describe(builder)
        return builder.finish()

    def reference(self) -> Reference:
        """A fresh floating-point model of one channel. By default, the datapath unquantized."""
        return FloatRun(self.replace(channels=1).datapath())

    def float_run(self) -> Reference:
        """A fresh floating-point model of all channels, interleaved."""
        if self.channels == 1:
            return self.reference()
        return _Interleaved([self.reference() for _ in range(self.channels)])

    def stimulus(
        self, count: int, rng: np.random.Generator, full_scale: Sequence[float | None]
    ) -> Floats:
        """Typical input for one channel, from reset. `full_scale` has each column's, if set."""
        scale = np.array([limit or 1.0 for limit in full_scale])
        return np.asarray(rng.uniform(-0.5, 0.5, (count, len(scale))) * scale)

    def stimulus_shape(self) -> tuple[int, int]:
        """How many independent records to draw for choosing formats, and their length."""
        return 4, 1024

    def extremes(self, full_scale: Sequence[float | None]) -> list[Floats]:
        """Records of one channel that must not overflow, but whose accuracy is not scored."""
        return []

    def adapted(self, formats: Mapping[str, Any], samples: Floats | None) -> Self:
        """The model with any option settled that follows from a spec's formats or stimulus."""
        return self

    def check_stimulus(self, records: Sequence[Floats]) -> list[str]:
        """Warnings that need no formats. Raise `CheckFailed` if even the float model fails."""
        return []

    def worst_cases(self, binding: Binding) -> list[Floats]:
        """Inputs of one channel that drive the datapath hardest, for the test bench."""
        return []

    def watched(self, binding: Binding) -> list[str]:
        """The states whose values `score` needs. The model must not change the rate."""
        return []

    def score(
        self, binding: Binding, runs: Sequence[Comparison], accuracy: Accuracy
    ) -> list[Score]:
        """How well fixed-point runs meet `accuracy`."""
        reference = np.vstack([run.reference for run in runs])
        measured = np.vstack([run.measured for run in runs])
        return [
            score
            for column, field in enumerate(binding.graph.outputs)
            for score in score_output(
                field.name, reference[:, column], measured[:, column], accuracy
            )
        ]

    def variants(self) -> list[Self]:
        """Where an option is left to the tool: the model with each setting, cheapest first."""
        return [self]

    def other_modes(self) -> dict[str, Self]:
        """By name: the model in run-time modes that use sites which its first mode does not."""
        return {}

    def check(self, binding: Binding, records: Sequence[Floats]) -> list[str]:
        """Warnings about the quantized design. Raise `CheckFailed` if it must not be built."""
        return []

    def facts(self) -> dict[str, Any]:
        """Results of the design that a user needs, as plain data: taps, delays, gains."""
        return {}

    def pictures(self, binding: Binding, runs: Sequence[Comparison]) -> list[Picture]:
        """The model's own plots of a quantized design, for a study's report."""
        return []

    def default_cycles_per_sample(self) -> int | None:
        """The rate when the spec has none. None takes the best of a small multiplier budget."""
        return None


class _Interleaved:
    def __init__(self, references: list[Reference]) -> None:
        self._references = references
        self._next_channel = 0

    def __call__(self, samples: Floats) -> Floats:
        count = len(self._references)
        parts = [
            self._references[(self._next_channel + first) % count](samples[first::count])
            for first in range(max(1, min(count, len(samples))))
        ]
        outputs = np.empty((len(samples), parts[0].shape[1]))
        for first, part in enumerate(parts):
            outputs[first::count] = part
        self._next_channel = (self._next_channel + len(samples)) % count
        return outputs
