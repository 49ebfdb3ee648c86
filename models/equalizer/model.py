"""Linear and decision-feedback equalizers with fixed taps."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tapwright.models.accuracy import Accuracy, Comparison, Score, score_output
from tapwright.models.equalizer.design import Design, design_mmse
from tapwright.models.fixed.bind import Binding
from tapwright.models.fixed.builder import Builder
from tapwright.models.fixed.convert import Floats
from tapwright.models.model import Model, Reference
from tapwright.models.table import Vector

_STARTER = """\
# A decision-feedback equalizer, designed from a pulse response
name = "dfe"
kind = "equalizer"

[model]
channel = [0.2, 1.0, 0.45, -0.15]  # or autocorrelation = [1.0, 0.4]
snr_db = 20
forward_taps = 7
feedback_taps = 2  # 0 for a linear equalizer
"""


class Equalizer(Model):
    """soft[n] = Σ forward[k] · x[n − k] − Σ feedback[k] · decision[n − 1 − k]."""

    kind: ClassVar[str] = "equalizer"
    starters: ClassVar[dict[str, str]] = {"equalizer": _STARTER}

    channel: Vector | None = None
    autocorrelation: Vector | None = None
    snr_db: float = Field(ge=-50, le=200)
    forward_taps: int = Field(ge=1, le=512)
    feedback_taps: int = Field(0, ge=0, le=512)
    constellation: Literal["pam2"] = "pam2"

    @model_validator(mode="after")
    def _check_channel(self) -> Self:
        if (self.channel is None) == (self.autocorrelation is None):
            raise ValueError("give one of channel and autocorrelation")
        if not self.pulse.any():
            raise ValueError("the channel is all zeros")
        return self

    @cached_property
    def pulse(self) -> Floats:
        if self.autocorrelation is not None:
            return np.concatenate([self.autocorrelation[:0:-1], self.autocorrelation])
        assert self.channel is not None
        return self.channel

    @cached_property
    def noise(self) -> Floats:
        """The autocorrelation of the noise at the input, lag 0 first."""
        level = 10 ** (-self.snr_db / 10)
        if self.autocorrelation is not None:
            return np.asarray(level * self.autocorrelation[0] * self.autocorrelation)
        return np.array([level * float(self.pulse @ self.pulse)])

    @cached_property
    def design(self) -> Design:
        return design_mmse(self.pulse, self.noise, self.forward_taps, self.feedback_taps)

    def describe(self, g: Builder) -> None:
        history = g.taps(g.input("x"), self.forward_taps)
        total = g.dot(g.coefficient("forward", self.design.forward, aligned=True), history)
        past = g.delay_line("past", self.feedback_taps, "decision", format="Q2.0")
        if self.feedback_taps:
            feedback = g.coefficient("feedback", self.design.feedback, aligned=True)
            total = total - g.dot(feedback, past.value)
        total = g.keep(total)
        g.output("soft", total)
        decision = past.update(g.where(total < 0, -1, 1))
        g.output("decision", decision, "decision", format="Q2.0")

    def reference(self) -> Reference:
        forward, feedback = self.design.forward, self.design.feedback
        history = np.zeros(len(forward))
        decisions = np.zeros(len(feedback) + 1)

        def run(samples: Floats) -> Floats:
            outputs = np.empty((len(samples), 2))
            for row, sample in enumerate(samples[:, 0]):
                history[1:] = history[:-1]
                history[0] = sample
                decisions[1:] = decisions[:-1]
                soft = forward @ history - feedback @ decisions[1:]
                decisions[0] = 1.0 if soft >= 0 else -1.0
                outputs[row] = soft, decisions[0]
            return outputs

        return run

    def stimulus(
        self, count: int, rng: np.random.Generator, full_scale: Sequence[float | None]
    ) -> Floats:
        symbols = rng.choice([-1.0, 1.0], count)
        size = 2 * (count + len(self.noise))
        spectrum = 2 * np.fft.rfft(self.noise, size).real - self.noise[0]
        shaped = np.fft.rfft(rng.standard_normal(size)) * np.sqrt(np.maximum(spectrum, 0))
        received = np.convolve(symbols, self.pulse)[:count] + np.fft.irfft(shaped)[:count]
        return np.asarray(received[:, np.newaxis])

    def score(
        self, binding: Binding, runs: Sequence[Comparison], accuracy: Accuracy
    ) -> list[Score]:
        # A decision on the very threshold may fall either way at any word length. While it is
        # in the feedback line, the difference it makes is not round-off.
        reference = np.vstack([run.reference for run in runs])
        measured = np.vstack([run.measured for run in runs])
        differs = reference[:, 1] != measured[:, 1]
        window = np.r_[0.0, np.ones(self.feedback_taps)]
        clean = np.convolve(differs, window)[: len(differs)] == 0
        scores = score_output("soft", reference[clean, 0], measured[clean, 0], accuracy)
        return [*scores, Score("decision", "differing", float(differs.mean()))]

    def facts(self) -> dict[str, Any]:
        design = self.design
        return {
            "forward": design.forward.tolist(),
            "feedback": design.feedback.tolist(),
            "decision_delay": design.delay,
        }

    def default_cycles_per_sample(self) -> int | None:
        return 1
