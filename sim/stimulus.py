"""Seeded input for a model, when the user gives none."""

from collections.abc import Sequence

import numpy as np

from tapwright.models.fixed.convert import Floats
from tapwright.models.model import Model

_MAX_DISTINCT_CHANNELS = 16


def draw_records(
    model: Model, full_scale: Sequence[float | None], seed: int, length: int | None = None
) -> list[Floats]:
    """Independent records of one channel, each starting from reset."""
    count, usual_length = model.stimulus_shape()
    generators = np.random.default_rng(seed).spawn(count)
    return [model.stimulus(length or usual_length, rng, full_scale) for rng in generators]


def draw_interleaved(
    model: Model, full_scale: Sequence[float | None], seed: int, length: int
) -> Floats:
    """One record with `length` samples in each of the model's channels."""
    generators = np.random.default_rng(seed).spawn(min(model.channels, _MAX_DISTINCT_CHANNELS))
    records = [model.stimulus(length, rng, full_scale) for rng in generators]
    return interleave([records[channel % len(records)] for channel in range(model.channels)])


def interleave(records: Sequence[Floats]) -> Floats:
    return np.stack(records, axis=1).reshape(-1, records[0].shape[1])
