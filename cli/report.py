"""What `build` says of a design, as text and as data."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from tapwright.hdl import Core
from tapwright.models.accuracy import EXACT_DB, Score
from tapwright.models.fixed.datapath import Site
from tapwright.sim.study.ranges import MARGIN

if TYPE_CHECKING:
    from tapwright.cli.design import Design

_MOST_SHOWN = 8


def design_lines(design: "Design") -> list[str]:
    choice = design.choice
    lines = [f"{design.spec.name} ({choice.model.kind})"]
    lines += [f"  {name}: {_brief(value)}" for name, value in choice.model.facts().items()]
    lines.append("Formats")
    for group, sites in choice.binding.datapath.groups().items():
        lines.append(f"  {group:<13} {_formats(design, sites):<33} {_origin(design, sites)}")
    if not all(reach.proven or reach.declared for reach in choice.ranges.values()):
        lines.append(
            f"  An observed range has no bound: it is {MARGIN:g} times the peak on the stimulus, "
            "and larger input can overflow it."
        )
    lines.append("Accuracy against the float reference")
    outputs = dict.fromkeys(score.output for score in choice.scores)
    for output in outputs:
        scores = [_score(score) for score in choice.scores if score.output == output]
        lines.append(f"  {output:<13} {', '.join(scores)}")
    return [*lines, f"  {'overflows':<14}{sum(choice.overflows.values())}"]


def hardware_lines(core: Core) -> list[str]:
    figures = core.figures
    adders = figures.multiplier_block_adders
    return [
        "Hardware",
        f"  {figures.architecture}, {figures.multipliers} multiplier(s), "
        + (f"{adders} multiplier-block adders, " if adders else "")
        + f"{float(figures.cycles_per_sample):g} cycle(s) a sample, latency {figures.latency}",
    ]


def design_data(design: "Design") -> dict[str, Any]:
    choice = design.choice
    scores = [
        {key: value for key, value in asdict(score).items() if key not in ("margin_db", "stated")}
        for score in choice.scores
    ]
    return {
        "name": design.spec.name,
        "kind": choice.model.kind,
        "design": choice.model.facts(),
        "formats": design.formats,
        "sqnr_db": design.sqnr_db,
        "scores": scores,
        "overflows": choice.overflows,
    }


def _formats(design: "Design", sites: list[Site]) -> str:
    formats = [design.choice.binding.formats.sites[site.name] for site in sites]
    names = [str(format or "full") for format in formats]
    if len(set(names)) == 1:
        return names[0]
    if len(names) <= 4:
        return " ".join(names)
    widths = "/".join(str(width) for width in Counter(each.width for each in formats if each))
    return f"{widths} bits, {len(set(names))} binary points"


def _origin(design: "Design", sites: list[Site]) -> str:
    ranges = [design.choice.ranges.get(site.name) for site in sites]
    if sites[0].group in design.spec.formats:
        return "given"
    if all(site.role != "signal" for site in sites):
        return "chosen"
    unproven = [reach for reach in ranges if reach is not None and not reach.proven]
    if not unproven:
        return "chosen, range proven"
    is_declared = all(reach.declared for reach in unproven)
    return f"chosen, range {'from the model' if is_declared else 'observed'}"


def _score(score: Score) -> str:
    target = "" if score.target is None else f" (target {score.target:g})"
    if score.measure != "sqnr_db":
        return f"{score.measure.replace('_', ' ')} {score.value:.3g}{target}"
    return "SQNR " + ("exact" if score.value >= EXACT_DB else f"{score.value:.1f} dB{target}")


def _brief(value: Any) -> str:
    if isinstance(value, list):
        more = f", ... {len(value)} in all" if len(value) > _MOST_SHOWN else ""
        return "[" + ", ".join(map(_brief, value[:_MOST_SHOWN])) + more + "]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
