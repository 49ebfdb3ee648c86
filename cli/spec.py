"""A spec: a model, with what its user fixes and asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from tapwright.codegen.names import check_name
from tapwright.codegen.tools import Progress, silent
from tapwright.hdl.options import Hardware
from tapwright.models.accuracy import Accuracy
from tapwright.models.errors import InputError, suggest
from tapwright.models.fixed.convert import Floats, exact_values
from tapwright.models.fixed.datapath import Datapath
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.formats import DEFAULT, Formats
from tapwright.models.fixed.rounding import OVERFLOW_MODES, ROUNDING_MODES
from tapwright.models.model import Model
from tapwright.models.table import Table, explain, in_any_case
from tapwright.sim.study.trial import Problem

if TYPE_CHECKING:
    from tapwright.cli.design import Design

_MODES: dict[str, Sequence[str]] = {"rounding": ROUNDING_MODES, "overflow": OVERFLOW_MODES}
_T = TypeVar("_T", bound=Table)


@dataclass(frozen=True)
class Stimulus:
    """Typical input. With no samples, it is drawn from the model with this seed."""

    samples: Floats | None = None
    format: Format | None = None
    seed: int = 0


@dataclass(init=False)
class Spec:
    """The tables of a spec file as arguments. `stimulus` is an array, a column for each input."""

    name: str
    model: Model
    formats: dict[str, Any]
    accuracy: Accuracy
    hardware: Hardware
    stimulus: Stimulus
    notices: list[str] = field(default_factory=list)
    """What was noticed while its files were read."""
    stimulus_columns: list[str] | None = None
    """The columns picked from the stimulus file, which other files like it share."""

    def __init__(
        self,
        name: str,
        model: Model,
        *,
        formats: Mapping[str, Any] | None = None,
        accuracy: Mapping[str, Any] | None = None,
        hardware: Mapping[str, Any] | None = None,
        stimulus: ArrayLike | Stimulus | None = None,
    ) -> None:
        self.name = check_name(name)
        self.model = model
        self.accuracy = read_table(model.accuracy_table, accuracy or {}, "accuracy")
        self.hardware = read_table(Hardware, hardware or {}, "hardware")
        self.formats = {
            key: in_any_case(value, _MODES.get(key, ["full"]))
            for key, value in (formats or {}).items()
        }
        self.notices = []
        self.stimulus_columns = None
        _check_formats(self.formats)
        if not isinstance(stimulus, Stimulus):
            stimulus = Stimulus(None if stimulus is None else np.asarray(exact_values(stimulus)))
        samples = stimulus.samples
        if samples is not None:
            samples = _checked_stimulus(samples, self.interface())
        self.stimulus = Stimulus(samples, stimulus.format, stimulus.seed)
        self.model = model.adapted(self.formats, samples)

    @classmethod
    def load(cls, path: Path | str, overrides: Sequence[str] = ()) -> "Spec":
        """Read a spec file. Each override is `table.key=value`."""
        from tapwright.cli.spec_file import load_spec

        return load_spec(Path(path), overrides)

    def design(self, progress: Progress = silent) -> "Design":
        """Choose the formats that are left open."""
        from tapwright.cli.design import Design
        from tapwright.sim.study.choose import choose_formats

        progress("choosing formats")
        return Design(self, choose_formats(self.problem()))

    def interface(self) -> Datapath:
        """A datapath for the names of inputs and outputs, which all variants share."""
        return self.model.variants()[0].datapath(reload=self.hardware.reload)

    def problem(self) -> Problem:
        return Problem(
            model=self.model,
            accuracy=self.accuracy,
            groups={key: value for key, value in self.formats.items() if key not in _MODES},
            rounding=self.formats.get("rounding", "half-even"),
            overflow=self.formats.get("overflow", "saturate"),
            reload=self.hardware.reload,
            samples=self.stimulus.samples,
            sample_format=self.stimulus.format,
            seed=self.stimulus.seed,
        )


def formats_table(formats: Formats, datapath: Datapath) -> dict[str, Any]:
    """The `[formats]` table that gives exactly these formats and modes."""
    table: dict[str, Any] = dict(formats.by_group(datapath))
    for key, modes in (("rounding", formats.rounding), ("overflow", formats.overflow)):
        table[key] = modes[DEFAULT] if set(modes) == {DEFAULT} else dict(modes)
    return table


def read_table(table: type[_T], entries: Any, key: str, context: Any = None) -> _T:
    if not isinstance(entries, Mapping):
        raise InputError(f"{key}: it must be a table, written [{key}]")
    try:
        return table.model_validate(dict(entries), context=context)
    except ValidationError as error:
        raise InputError(explain(error, table, key)) from None


def _check_formats(formats: Mapping[str, Any]) -> None:
    for key, value in formats.items():
        if key in _MODES:
            for mode in value.values() if isinstance(value, Mapping) else [value]:
                if mode not in _MODES[key]:
                    advice = suggest(str(mode), _MODES[key])
                    raise InputError(f"formats.{key}: there is no mode {mode!r:.40}; {advice}")
        elif not isinstance(value, str | Format | list | tuple):
            advice = suggest(key, _MODES) if isinstance(value, Mapping) else 'write it like "Q1.15"'
            raise InputError(f"formats.{key}: {value!r:.40} is not a format; {advice}")


def unusable_rows(samples: Floats, datapath: Datapath) -> Any:
    """Which samples have an infinity, or a NaN in a column that may not be missing."""
    required = np.array([column not in datapath.optional for column in datapath.columns])
    return (np.isinf(samples) | (np.isnan(samples) & required)).any(axis=1)


def _checked_stimulus(samples: Floats, datapath: Datapath) -> Floats:
    columns = datapath.columns
    samples = np.asarray(samples, dtype=np.float64)
    if samples.ndim == 1 and len(columns) == 1:
        samples = samples[:, np.newaxis]
    if samples.ndim != 2 or samples.shape[1] != len(columns) or not len(samples):
        raise InputError(
            f"stimulus: it needs rows of {len(columns)} values ({', '.join(columns)}), "
            f"but has shape {samples.shape}"
        )
    unusable = unusable_rows(samples, datapath)
    if unusable.any():
        raise InputError(f"stimulus: sample {np.argmax(unusable)} is NaN or infinite")
    return samples
