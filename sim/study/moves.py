"""The steps by which formats can be made cheaper."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from tapwright.models.fixed.datapath import Datapath, Site
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.formats import Formats
from tapwright.models.fixed.rounding import Rounding
from tapwright.sim.study.space import Space

_NARROWEST = 2
_FREE_DIGITS = 2
"""A constant with this many signed digits needs no multiplier."""
_CHEAPER_MODES: dict[Rounding, tuple[Rounding, ...]] = {
    "half-even": ("half-up", "floor"),
    "half-up": ("floor",),
}


@dataclass(frozen=True)
class Move:
    """Narrows some sites to `width`, or gives a group another rounding mode."""

    sites: tuple[str, ...] = ()
    width: int = 0
    rounding: tuple[str, Rounding] | None = None


class Moves:
    """A bundle is a set of sites that move together."""

    def __init__(self, space: Space, most_bundles: int, *, may_change_rounding: bool) -> None:
        self.space = space
        self.groups = [tuple(each.name for each in sites) for sites in space.open.values()]
        self.bundles = _bundles(space, most_bundles)
        self._least = {
            name: max(format.width, _NARROWEST)
            for name, format in space.formats(space.uniform(_NARROWEST)).sites.items()
            if format is not None
        }
        remembered = _remembered(space.datapath)
        # A bias that is fed back can build up for longer than any stimulus shows.
        self._may_be_biased = [
            group
            for group, sites in space.open.items()
            if may_change_rounding
            and all(each.role == "signal" and each.name not in remembered for each in sites)
        ]

    def apply(self, formats: Formats, moves: Sequence[Move]) -> Formats:
        sites, rounding = dict(formats.sites), dict(formats.rounding)
        for move in reversed(moves):
            rounding.update([move.rounding] if move.rounding else [])
            for name in move.sites:
                width = max(move.width, self._least_width(name))
                if width < width_of(sites, [name]):
                    sites[name] = self.space.format(self.space.datapath.sites[name], width)
        return replace(formats, sites=sites, rounding=rounding)

    def shifted(self, formats: Formats, bits: int) -> Formats:
        """Every open site that many bits wider."""
        sites = dict(formats.sites)
        for name in (name for group in self.groups for name in group):
            width = max(width_of(sites, [name]) + bits, self._least[name])
            sites[name] = self.space.format(self.space.datapath.sites[name], width)
        return replace(formats, sites=sites)

    def of_groups(self, formats: Formats, strides: Sequence[int]) -> Iterator[Move]:
        """Each group, and all at once: a shared multiplier is as wide as its widest operand."""
        for names in dict.fromkeys([*self.groups, sum(self.groups, ())]):
            widest = width_of(formats.sites, names)
            yield from (
                Move(names, widest - each) for each in strides if widest - each >= _NARROWEST
            )
        for group in self._may_be_biased:
            mode = formats.rounding_of(self.space.open[group][0])
            yield from (Move(rounding=(group, each)) for each in _CHEAPER_MODES.get(mode, ()))

    def of_bundle(self, formats: Formats, names: tuple[str, ...], stride: int) -> list[Move]:
        widest = width_of(formats.sites, names)
        sites = [self.space.datapath.sites[name] for name in names]
        if all(map(_is_fixed_number, sites)) and len({abs(each.values[0]) for each in sites}) == 1:
            return [Move(names, width) for width in self._simpler_widths(sites[0], widest)]
        return [Move(names, max(widest - stride, _NARROWEST))] if widest > _NARROWEST else []

    def _simpler_widths(self, site: Site, width: int) -> list[int]:
        """The next width at which a constant is shorter, and the first that needs no multiplier."""

        def odd_code(bits: int) -> int:
            code = round(abs(site.values[0]) / self.space.format(site, bits).step)
            return code // (code & -code) if code else 0

        now = odd_code(width)
        narrower = range(width - 1, self._least_width(site.name) - 1, -1)
        codes = {bits: code for bits in narrower if (code := odd_code(bits)) != now}
        free = [
            bits for bits, code in codes.items() if (code ^ 3 * code).bit_count() <= _FREE_DIGITS
        ]
        return list(dict.fromkeys([*list(codes)[:1], *free[:1]]))

    def _least_width(self, name: str) -> int:
        site = self.space.datapath.sites[name]
        return (
            max(self.space.least_width(site), _NARROWEST)
            if _is_fixed_number(site)
            else self._least[name]
        )


def width_of(sites: Mapping[str, Format | None], names: Sequence[str]) -> int:
    """The greatest among these sites."""
    return max((format.width for name in names if (format := sites[name])), default=0)


def _is_fixed_number(site: Site) -> bool:
    return site.role == "constant" and not site.writable and len(site.values) == 1


def _bundles(space: Space, most: int) -> list[tuple[str, ...]]:
    """As fine as `most` allows. Equal constants stay equal, so that they still share hardware."""
    members: dict[tuple[str, float, str], list[str]] = defaultdict(list)
    for group, sites in space.open.items():
        for site in sites:
            if _is_fixed_number(site):
                key = group, abs(site.values[0]), ""
            else:
                key = group, space.ranges[site.name].magnitude, "" if site.aligned else site.name
            if key[1]:
                members[key].append(site.name)
    size = math.ceil(len(members) / max(most, 1))
    bundles: list[tuple[str, ...]] = []
    for group in space.open:
        # Sites of like magnitude need like widths.
        ordered = [members[key] for key in sorted(members) if key[0] == group]
        for first in range(0, len(ordered), max(size, 1)):
            bundles.append(tuple(name for names in ordered[first : first + size] for name in names))
    return bundles


def _remembered(datapath: Datapath) -> set[str]:
    """The sites that some state depends on."""
    pending = [line.source for line in datapath.lines if line.site]
    found: set[int] = set()
    while pending:
        if (node := pending.pop()) is not None and node not in found:
            found.add(node)
            operation = datapath.operations[node]
            pending += operation.args
            if operation.kind == "past":
                pending.append(datapath.lines[operation.index].source)
    return {datapath.operations[node].site for node in found}
