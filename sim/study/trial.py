"""What is asked of a choice of formats, and one bit-accurate try at it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tapwright.models.accuracy import Accuracy, Comparison, Score
from tapwright.models.fixed.bind import Binding
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.datapath import Datapath
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.formats import Formats, GroupFormat
from tapwright.models.fixed.rounding import Overflow, Rounding
from tapwright.models.model import Model
from tapwright.sim.encoding import Encoder, decode
from tapwright.sim.native import Engine

_WORTH_OPTIMIZING = 50_000
"""Samples from which a faster run repays a slower compilation."""


@dataclass(frozen=True)
class Problem:
    """A model, the formats that its user fixed, and the accuracy that the rest must reach."""

    model: Model
    accuracy: Accuracy = field(default_factory=Accuracy)
    groups: Mapping[str, GroupFormat] = field(default_factory=dict)
    rounding: Rounding | Mapping[str, Rounding] = "half-even"
    overflow: Overflow | Mapping[str, Overflow] = "saturate"
    reload: bool = False
    samples: Floats | None = None
    """The user's stimulus, channels interleaved. Without it, records are drawn from the model."""
    sample_format: Format | None = None
    """The format that the stimulus was recorded in."""
    seed: int = 0

    def given_formats(self, datapath: Datapath) -> Formats:
        return Formats.from_groups(
            datapath, self.groups, rounding=self.rounding, overflow=self.overflow
        )


@dataclass(frozen=True)
class Trial:
    binding: Binding
    scores: list[Score]
    overflows: dict[str, int]

    @property
    def margin_db(self) -> float:
        return min((score.margin_db for score in self.scores), default=math.inf)


class Judge:
    """Scores bindings of a one-channel model on the same records."""

    def __init__(self, model: Model, accuracy: Accuracy, records: Sequence[Floats]) -> None:
        self.model = model
        self.accuracy = accuracy
        self.records = records
        self._references: dict[object, list[Floats]] = {}

    def __call__(self, binding: Binding) -> Trial:
        graph = binding.graph
        encoder = Encoder(binding)
        codes = [encoder.encode(record) for record in self.records]
        inputs = [encoder.as_real(block) for block in codes]
        if graph.inputs not in self._references:
            self._references[graph.inputs] = [self.model.reference()(block) for block in inputs]
        engine = Engine(graph, optimize=sum(map(len, codes)) >= _WORTH_OPTIMIZING)
        runs = []
        overflows: Counter[str] = Counter()
        for block, given, reference in zip(
            codes, inputs, self._references[graph.inputs], strict=True
        ):
            engine.reset()
            measured = decode(engine.run(block), graph.outputs)
            runs.append(Comparison(given, reference, measured[: len(reference)]))
            overflows.update(engine.overflows)
        return Trial(binding, self.model.score(binding, runs, self.accuracy), dict(overflows))
