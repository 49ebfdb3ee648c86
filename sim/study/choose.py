"""Chooses the formats that a spec leaves open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from tapwright.models.accuracy import Score
from tapwright.models.errors import CheckFailed
from tapwright.models.fixed.bind import Binding, bind
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.format import Format
from tapwright.models.model import Model
from tapwright.sim.study.inputs import rounded, settle_inputs
from tapwright.sim.study.ranges import Range, find_ranges
from tapwright.sim.study.trial import Judge, Problem, Trial

MIN_WIDTH, MAX_WIDTH = 4, 64
_FIRST_WIDTH = 18
_HEADROOM_DB = 3.0
"""Asked for beyond the target, so that other input meets it too."""
_SMALL_LOSS_DB = 0.5
"""What chosen formats may cost where the user's own already limit the accuracy."""
_DB_PER_BIT = 6.02
_MAX_SPREAD_BITS = 32
"""A constant this far below the largest of its group gets no finer a format."""


@dataclass(frozen=True)
class Choice:
    model: Model
    """With every option that was left to the tool settled."""
    binding: Binding
    scores: list[Score]
    overflows: dict[str, int]
    ranges: dict[str, Range]
    """Of the sites whose format was chosen."""
    warnings: list[str]
    shortfall: str | None
    """Why the accuracy is not met, if it is not."""


def choose_formats(problem: Problem) -> Choice:
    """The first variant of the model that meets the accuracy; failing that, the nearest."""
    missed = []
    refusal = None
    for model in problem.model.variants():
        try:
            choice = _Search(replace(problem, model=model)).run()
        except CheckFailed as error:
            refusal = error
            continue
        if choice.shortfall is None:
            return choice
        missed.append(choice)
    if not missed:
        assert refusal is not None
        raise refusal
    best = max(map(_margin, missed))
    return next(choice for choice in missed if _margin(choice) >= best - _HEADROOM_DB)


def _margin(choice: Choice) -> float:
    return min(score.margin_db for score in choice.scores)


class _Search:
    """Raises one word length until the accuracy is met, then trims each group."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        single = problem.model.replace(channels=1)
        self.datapath = datapath = single.datapath(reload=problem.reload)
        self.given = problem.given_formats(datapath)
        inputs, records = settle_inputs(problem, datapath)
        self.fixed: dict[str, Format | None] = {**self.given.sites, **inputs}
        self.records: list[Floats] = [rounded(record, datapath, inputs) for record in records]
        self.ranges = find_ranges(datapath, self.fixed, self.records)
        self.open = {
            group: open_sites
            for group, sites in datapath.groups().items()
            if (open_sites := [site for site in sites if site.name not in self.fixed])
        }
        self.judge = Judge(single, problem.accuracy, self.records)
        self._trials: dict[tuple[int, ...], Trial] = {}

    def run(self) -> Choice:
        width, goal = self._uniform_width()
        widths = dict.fromkeys(self.open, width)
        for group in self.open:
            widths[group] = self._least_width(widths, [group], goal)
        trial = self._try(widths)
        model = self.problem.model
        warnings = [*trial.binding.notices, *model.check(trial.binding, self.records)]
        binding = trial.binding
        if model.channels > 1:
            binding = bind(model.datapath(reload=self.problem.reload), binding.formats)
        chosen = {
            site.name: self.ranges[site.name] for sites in self.open.values() for site in sites
        }
        shortfall = self._shortfall(trial) if trial.margin_db < 0 else None
        return Choice(model, binding, trial.scores, trial.overflows, chosen, warnings, shortfall)

    def _uniform_width(self) -> tuple[int, float]:
        """The least width for all open groups, and the margin that it is to keep."""
        width = _FIRST_WIDTH
        while width < MAX_WIDTH:
            missing = _HEADROOM_DB - self._try(dict.fromkeys(self.open, width)).margin_db
            if missing <= 0:
                break
            width = min(width + min(max(math.ceil(missing / _DB_PER_BIT), 2), 12), MAX_WIDTH)
        widths = dict.fromkeys(self.open, width)
        best = self._try(widths).margin_db
        goal = _HEADROOM_DB
        if best < _HEADROOM_DB:
            goal = best - _SMALL_LOSS_DB if best < 0 else max(best - _SMALL_LOSS_DB, 0)
        return self._least_width(widths, list(self.open), goal), goal

    def _least_width(self, widths: Mapping[str, int], groups: list[str], goal: float) -> int:
        """Steps down in growing strides, then bisects. `widths` is known to be enough."""
        if not groups:
            return MIN_WIDTH
        start = self._try(widths)
        low, high = MIN_WIDTH, widths[groups[0]]
        stride = 1
        while low < high:
            width = max(high - stride, (low + high) // 2)
            trial = self._try({**widths, **dict.fromkeys(groups, width)})
            no_worse = trial.overflows.keys() <= start.overflows.keys()
            if trial.margin_db >= goal and no_worse:
                high, stride = width, 2 * stride
            else:
                low = width + 1
        return high

    def _try(self, widths: Mapping[str, int]) -> Trial:
        key = tuple(widths.values())
        if key not in self._trials:
            self._trials[key] = self.judge(self._bind({**self.fixed, **self._formats(widths)}))
        return self._trials[key]

    def _bind(self, sites: Mapping[str, Format | None]) -> Binding:
        return bind(self.datapath, replace(self.given, sites=sites))

    def _formats(self, widths: Mapping[str, int]) -> dict[str, Format]:
        formats = {}
        for group, sites in self.open.items():
            largest = max(self.ranges[site.name].magnitude for site in sites)
            for site in sites:
                reach = self.ranges[site.name]
                if site.role == "constant" and not site.essential:
                    floor = math.ldexp(largest, -_MAX_SPREAD_BITS)
                    reach = replace(reach, magnitude=max(reach.magnitude, floor))
                formats[site.name] = reach.format(widths[group], signed=not site.nonnegative)
        return formats

    def _shortfall(self, trial: Trial) -> str:
        worst = min(trial.scores, key=lambda score: score.margin_db)
        reached = (
            f"{worst.output} reaches {worst.measure} = {worst.value:.4g}, not {worst.target:g}"
        )
        groups = {
            group: [site for site in sites if site.role != "input"]
            for group, sites in self.datapath.groups().items()
        }
        current = trial.binding.formats.sites
        margins = {}
        for group in [group for group, sites in groups.items() if sites]:
            # With all else as good as exact, the error that is left is this group's own.
            others = {
                site.name: self.ranges[site.name].format(MAX_WIDTH + 16)
                for other, sites in groups.items()
                for site in sites
                if other != group and site.name in self.ranges
            }
            margins[group] = self.judge(self._bind({**current, **others})).margin_db
        if not margins:
            return reached
        group = min(margins, key=lambda each: margins[each])
        if group in self.problem.groups:
            return f"{reached}: the limit is formats.{group}; widen it, or leave it to be chosen"
        return f"{reached}: the limit is group '{group}', and up to {MAX_WIDTH} bits do not help"
