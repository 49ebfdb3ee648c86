"""How large each site of a datapath can get, and so where its binary point goes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tapwright.models.errors import InputError
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.datapath import Datapath, Operation, Site
from tapwright.models.fixed.floating import FloatRun
from tapwright.models.fixed.format import Format

MARGIN = 4.0
"""An observed range is this many times the largest value in the stimulus."""
_LOOSEST_BOUND = 256.0
"""A bound this far above all that was seen costs more bits than it is worth."""
_ROUNDING_ALLOWANCE = 1.01


@dataclass(frozen=True)
class Range:
    magnitude: float
    proven: bool

    def format(self, width: int, *, signed: bool = True) -> Format:
        """The finest format of this width that holds the magnitude."""
        integer_bits = math.frexp(self.magnitude)[1] + signed
        format = Format(width, width - integer_bits, signed)
        if self.magnitude > format.max_value + format.step / 4:
            return Format(width, format.frac - 1, signed)
        return format


def find_ranges(
    datapath: Datapath, fixed: Mapping[str, Format | None], records: Sequence[Floats]
) -> dict[str, Range]:
    """A range for every signal and constant. `fixed` has at least the inputs' formats."""
    peaks = observe_peaks(datapath, records)
    bounds = _bounds(datapath, fixed)
    ranges = {}
    for name, site in datapath.sites.items():
        stored = max(map(abs, site.values), default=0.0)
        peak = max(peaks.get(name, 0.0), stored)
        bound = max(bounds.get(name, math.inf), stored)
        if site.role == "constant":
            ranges[name] = Range(max(stored, site.bound or 0.0), True)
        elif site.bound is not None:
            ranges[name] = Range(max(site.bound, stored), True)
        elif math.isfinite(bound) and (bound <= _LOOSEST_BOUND * peak or not peak):
            ranges[name] = Range(bound * _ROUNDING_ALLOWANCE, True)
        elif math.isfinite(peak):
            ranges[name] = Range(peak * MARGIN, False)
        elif site.format is None and name not in fixed:
            raise InputError(f"{name} grows without bound, even in floating point")
    for sites in datapath.groups().values():
        _share_within_group([site for site in sites if site.name in ranges], ranges)
    return ranges


def observe_peaks(datapath: Datapath, records: Sequence[Floats]) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for record in records:
        run = FloatRun(datapath)
        run(record)
        for name, peak in run.peaks.items():
            peaks[name] = max(peaks.get(name, 0.0), peak)
    return peaks


def _share_within_group(sites: Sequence[Site], ranges: dict[str, Range]) -> None:
    """Aligned sites take their largest range, and so does one that was only ever zero."""
    largest = max((ranges[site.name].magnitude for site in sites), default=0.0) or 0.5
    aligned = max((ranges[site.name].magnitude for site in sites if site.aligned), default=0.0)
    for site in sites:
        magnitude = aligned if site.aligned else ranges[site.name].magnitude
        if site.writable and site.bound is None:
            # Room for the values that will be written later.
            magnitude = max(magnitude, 0.5) if site.aligned else magnitude * 2
        ranges[site.name] = Range(magnitude or largest, ranges[site.name].proven)


def _bounds(datapath: Datapath, fixed: Mapping[str, Format | None]) -> dict[str, float]:
    """Magnitudes that no input can pass, for the sites outside feedback loops."""
    magnitudes: list[float] = []
    bounds: dict[str, float] = {}
    for operation in datapath.operations:
        magnitude = _magnitude(operation, datapath, fixed, magnitudes)
        if operation.site:
            bounds[operation.site] = max(bounds.get(operation.site, 0.0), magnitude)
            magnitude = min(magnitude, _limit(datapath.sites[operation.site], fixed))
        magnitudes.append(magnitude)
    return bounds


def _limit(site: Site, fixed: Mapping[str, Format | None]) -> float:
    format = site.format or fixed.get(site.name)
    if format is None:
        return math.inf if site.bound is None else site.bound
    return max(-format.min_value, format.max_value)


def _magnitude(
    operation: Operation,
    datapath: Datapath,
    fixed: Mapping[str, Format | None],
    earlier: Sequence[float],
) -> float:
    match operation.kind:
        case "constant" | "lookup":
            site = datapath.sites[operation.site]
            return math.inf if site.writable else max(map(abs, site.values))
        case "past":
            line = datapath.lines[operation.index]
            if line.source is not None and line.source < len(earlier):
                return max(earlier[line.source], abs(line.initial))
            return _limit(datapath.sites[line.site], fixed)
        case "sum":
            products = (
                abs(weight) * math.prod(earlier[factor] for factor in factors)
                for weight, factors in operation.terms
            )
            total = float(sum(products))
            return math.inf if math.isnan(total) else total
        case "quantize":
            return earlier[operation.args[0]]
        case "negative" | "zero":
            return 1.0
        case "select":
            return max(earlier[operation.args[1]], earlier[operation.args[2]])
        case _:
            return math.inf
