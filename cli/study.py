"""A word-length study of a spec."""

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from tapwright.cli.design import Design, overflow_warnings
from tapwright.cli.spec import Spec, formats_table
from tapwright.cli.spec_file import spec_to_toml
from tapwright.codegen.atomic import replacing, write_files
from tapwright.codegen.tools import Progress, silent
from tapwright.models.errors import InputError
from tapwright.models.picture import Picture
from tapwright.sim.study.conduct import Effort, Findings, conduct
from tapwright.sim.study.report.data import FORMAT_VERSION, findings_data
from tapwright.sim.study.report.pictures import front_picture, sweep_pictures, width_picture
from tapwright.sim.study.runner import Runner, cluster_workers, local_workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT, DATA, RESOLVED, JOURNAL = "report.html", "study.json", "resolved.toml", "trials.jsonl"


class Study:
    """What `run_study` returns. `data` is `study.json`, and `design` has the best formats."""

    def __init__(self, spec: Spec, findings: Findings, effort: Effort, runner: Runner) -> None:
        self.design = Design(spec, findings.choice)
        self.resumed = runner.resumed
        """How many trials were taken over from an interrupted run."""
        self._findings = findings
        table_of = partial(formats_table, datapath=findings.choice.binding.datapath)
        self.data: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "name": spec.name,
            "kind": spec.model.kind,
            "target": spec.hardware.target,
            "effort": effort,
            "trials": runner.trials,
            "warnings": self._warnings(),
            **findings_data(findings, table_of),
        }

    @property
    def shortfall(self) -> str | None:
        """Why the accuracy is not met, on the stimulus or on that which the search never saw."""
        unseen = self._findings.optimum.unseen[1]
        if self.design.choice.shortfall is not None or unseen.margin_db >= 0:
            return self.design.choice.shortfall
        if unseen.refusal is not None:
            return f"on stimulus that the search never saw: {unseen.refusal}"
        worst = min(unseen.scores, key=lambda score: score.margin_db)
        return (
            f"on stimulus that the search never saw, {worst.output} reaches {worst.measure} = "
            f"{worst.value:.4g}, which misses the target by {-worst.margin_db:.1f} dB"
        )

    @property
    def pictures(self) -> dict[str, Picture]:
        """Every plot of the report as plain data, by title."""
        return {each.title: each for section in self._sections().values() for each in section}

    def figure(self, *titles: str) -> "Figure":
        """Some of `pictures` side by side, as a matplotlib figure."""
        from tapwright.sim.study.report.draw import draw

        pictures = self.pictures
        if not titles or not pictures.keys() >= set(titles):
            raise InputError(f"name one or more of the pictures: {'; '.join(pictures)}")
        return draw([pictures[title] for title in titles])

    def write(self, folder: Path | str) -> None:
        """The report, the data, and the spec with the recommended formats."""
        from tapwright.sim.study.report.page import render_page

        formats = tomli_w.dumps({"formats": self.design.formats}, indent=1)
        files = {
            REPORT: render_page(self.data, self._sections(), formats),
            DATA: json.dumps(self.data, indent=1, allow_nan=False) + "\n",
            RESOLVED: spec_to_toml(self.design.resolved()),
        }
        write_files(Path(folder), files)

    def _sections(self) -> dict[str, list[Picture]]:
        data = self.data
        return {
            "trade-offs": [each for each in (width_picture(data), front_picture(data)) if each],
            "sweeps": [each for sweep in data["sweeps"] for each in sweep_pictures(sweep)],
            "model": self._findings.pictures,
        }

    def _warnings(self) -> list[str]:
        unseen = self._findings.optimum.unseen[1]
        new = {
            name: count
            for name, count in unseen.overflows.items()
            if name not in self.design.choice.overflows
        }
        found = [*self.design.warnings, *overflow_warnings(new, "on fresh stimulus")]
        return list(dict.fromkeys([*found, self.shortfall] if self.shortfall else found))


def run_study(
    spec: Spec,
    folder: Path | str | None = None,
    *,
    effort: Effort = "normal",
    sweeps: Mapping[str, Sequence[Any]] | None = None,
    workers: int | Executor | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Find the cheapest formats that meet the spec's accuracy, and show why.

    With a `folder`, the results are written there, and an interrupted study resumes from it.
    `workers` is a number of local processes or any executor; `scheduler` is the address of a Dask
    cluster. The results depend on neither.
    """
    journal = None if folder is None else Path(folder) / JOURNAL
    if journal is not None and not journal.is_file():
        with replacing(journal):  # A folder that cannot be written is better found now.
            pass
    free_modes = {"rounding", "overflow"} - spec.formats.keys()
    with _executor(workers, scheduler) as executor:
        runner = Runner(executor, journal, progress)
        findings = conduct(
            spec.problem(),
            spec.hardware,
            runner,
            effort=effort,
            sweeps=sweeps,
            free_modes=free_modes,
        )
    result = Study(spec, findings, effort, runner)
    if journal is not None:
        progress("writing the report")
        result.write(journal.parent)
        journal.unlink(missing_ok=True)
    return result


def _executor(
    workers: int | Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    if scheduler is None:
        return nullcontext(workers) if isinstance(workers, Executor) else local_workers(workers)
    if workers is not None:
        raise InputError("give one of workers and scheduler")
    return cluster_workers(scheduler)
