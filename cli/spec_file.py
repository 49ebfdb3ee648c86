"""Reads and writes spec files."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import Field

from tapwright.cli.spec import Spec, Stimulus, read_table, unusable_rows
from tapwright.models.errors import InputError, suggest
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.datapath import Datapath
from tapwright.models.fixed.format import Format
from tapwright.models.model import Model
from tapwright.models.registry import model_of_kind
from tapwright.models.table import Table
from tapwright.sim.encoding import Tally, refuse_not_finite
from tapwright.sim.files import SampleSource, open_samples, read_array, read_text

FORMAT_VERSION = 1
MAX_STIMULUS_ROWS = 1 << 18

_TABLES = ("model", "formats", "stimulus", "accuracy", "hardware")
_KEYS = ("format_version", "name", "kind", *_TABLES)
_PASTED = {
    "^```": "a Markdown fence",
    "[\u2018\u2019\u201c\u201d]": "curly quotes",
    "[\u00a0\u2007\u202f\u200b]": "a no-break or zero-width space",
    "[\u2212\u2013]": "a typographic minus sign",
    r'"[^"]*\\[^"]*"': "a backslash in double quotes; write a path with / or in single quotes",
    r"[\[,=]\s*-?\.\d|\d\.\s*(?:[,\]]|$)": "a number like .5 or 5.; write 0.5 or 5.0",
    r"\[[^\]]*(?:;|\d +-?\d)": "a MATLAB-style array; write [[1, 2], [3, 4]]",
    r"=\s*(?:True|False)\b": "True or False; write true or false",
}
"""What text pasted from elsewhere often has, and TOML does not allow."""


class StimulusTable(Table):
    """The `[stimulus]` table."""

    file: str | None = Field(None, description="Typical input, which formats are chosen on")
    columns: list[str | int] | None = Field(
        None, description="The file's column for each input, by name or number from 0"
    )
    samples: list[list[float]] | None = Field(
        None, description="In place of a file: a list of values for each input"
    )
    seed: int = Field(0, ge=0, description="For input that is drawn from the model")

    model_config = Table.model_config | {"allow_inf_nan": True}


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Puts the spec's name before the key in an error."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}:"):
            raise
        raise InputError(f"{path}: {error}") from None


def load_spec(path: Path, overrides: Sequence[str]) -> Spec:
    text = read_text(path)
    with blaming(path):
        try:
            entries = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}{_likely_cause(text)}") from None
        for override in overrides:
            _override(entries, override)
        return _from_entries(entries, path.parent)


def _likely_cause(text: str) -> str:
    for number, line in enumerate(text.splitlines(), start=1):
        for pattern, cause in _PASTED.items():
            if re.search(pattern, line.partition("#")[0]):
                return f"; line {number} has {cause}"
    return ""


def _override(entries: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    *tables, last = key.strip().split(".")
    if not equals or not last:
        raise InputError(f"--set {override}: write it as table.key=value")
    for name in tables:
        if name in ("rounding", "overflow") and isinstance(entries.get(name), str):
            entries[name] = {"default": entries[name]}
        entries = entries.setdefault(name, {})
        if not isinstance(entries, dict):
            raise InputError(f"--set {override}: {name} is not a table")
    try:
        entries[last] = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        entries[last] = text.strip()


def _from_entries(entries: dict[str, Any], folder: Path) -> Spec:
    for key, value in entries.items():
        if key not in _KEYS:
            raise InputError(f"{key}: unknown key; {suggest(key, _KEYS)}")
        if key in _TABLES and not isinstance(value, dict):
            raise InputError(f"{key}: it must be a table, written [{key}]")
    for key in ("name", "kind", "model"):
        if key not in entries:
            raise InputError(f"{key}: this key is required")
    if (version := entries.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"format_version: it is {version}, and this release reads {FORMAT_VERSION}"
        )

    notices: list[str] = []
    formats = entries.get("formats", {})
    reader = partial(
        read_array, base=folder, coefficient_format=_coefficient_format(formats), notices=notices
    )
    kind = model_of_kind(str(entries["kind"]).lower())
    model = read_table(kind, entries["model"], "model", {"read_array": reader})
    table = read_table(StimulusTable, entries.get("stimulus", {}), "stimulus")
    spec = Spec(
        entries["name"],
        model,
        formats=formats,
        accuracy=entries.get("accuracy"),
        hardware=entries.get("hardware"),
        stimulus=_stimulus(table, model, folder, notices),
    )
    spec.notices = notices
    spec.stimulus_columns = None if table.columns is None else list(map(str, table.columns))
    return spec


def _coefficient_format(formats: Mapping[str, Any]) -> Format | None:
    given = formats.get("coefficients")
    if not isinstance(given, str) or given.lower() == "full":
        return None
    try:
        return Format.parse(given)
    except InputError as error:
        raise InputError(f"formats.coefficients: {error}") from None


def _stimulus(table: StimulusTable, model: Model, folder: Path, notices: list[str]) -> Stimulus:
    if table.file is not None and table.samples is not None:
        raise InputError("stimulus: give one of file and samples")
    if table.samples is not None:
        if len({len(column) for column in table.samples}) > 1:
            raise InputError("stimulus.samples: its lists differ in length")
        return Stimulus(np.array(table.samples).T, None, table.seed)
    if table.file is None:
        return Stimulus(seed=table.seed)
    datapath = model.variants()[0].datapath()
    columns = None if table.columns is None else list(map(str, table.columns))
    try:
        source = open_for(datapath, folder / table.file, columns)
        samples = head_of(source, datapath, folder / table.file)
    except InputError as error:
        raise InputError(f"stimulus.file: {error}") from None
    notices += source.notices
    if len(samples) == MAX_STIMULUS_ROWS != source.rows:
        notices.append(f"only the first {MAX_STIMULUS_ROWS} samples of the stimulus are used")
    return Stimulus(samples, source.format, table.seed)


def open_for(
    datapath: Datapath, path: Path, columns: Sequence[str] | None, *, raw: bool = False
) -> SampleSource:
    return open_samples(
        path,
        datapath.columns,
        columns=columns,
        raw=raw,
        missing=bool(datapath.optional),
        channels=datapath.streams,
    )


def head_of(source: SampleSource, datapath: Datapath, path: Path) -> Floats:
    """As much of a file as formats are chosen on."""
    blocks = [np.zeros((0, len(datapath.columns)))]
    for block in source.blocks():
        blocks.append(block)
        if sum(map(len, blocks)) >= MAX_STIMULUS_ROWS:
            break
    samples = np.vstack(blocks)[:MAX_STIMULUS_ROWS]
    if not len(samples):
        raise InputError(f"{path}: it has no samples")
    not_finite = Tally()
    not_finite.add(unusable_rows(samples, datapath), 0)
    refuse_not_finite(not_finite, str(path), source.where)
    return samples


def spec_to_toml(spec: Spec) -> str:
    """A spec that names no file."""
    stimulus: dict[str, Any] = {"seed": spec.stimulus.seed} if spec.stimulus.seed else {}
    if spec.stimulus_columns is not None:
        stimulus["columns"] = spec.stimulus_columns
    if spec.stimulus.samples is not None:
        stimulus["samples"] = spec.stimulus.samples.T.tolist()
    tables = {
        "model": spec.model.entries(),
        "formats": spec.formats,
        "accuracy": spec.accuracy.entries(),
        "hardware": spec.hardware.entries(),
        "stimulus": stimulus,
    }
    head = {"format_version": FORMAT_VERSION, "name": spec.name, "kind": spec.model.kind}
    filled = {key: table for key, table in tables.items() if table or key == "model"}
    return tomli_w.dumps({**head, **filled}, indent=1)
