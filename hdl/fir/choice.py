"""Picks the cheapest architecture of a filter that meets what is asked."""

import math
from fractions import Fraction

from tapwright.hdl.fir.direct import DirectForm
from tapwright.hdl.fir.folded import FoldedKernel
from tapwright.hdl.fir.folding import Folding, Foldings
from tapwright.hdl.fir.kernel import FirKernel
from tapwright.hdl.fir.parallel import Form, ParallelKernel, distinct_sums
from tapwright.hdl.fir.structure import Filter
from tapwright.hdl.fir.transposed import ShiftAddForm, TransposedForm
from tapwright.hdl.options import Hardware
from tapwright.models.errors import InputError

# Costs, in adders.
_MULTIPLIER = 8
_FOLDED_MULTIPLIER = _MULTIPLIER + 2
"""With its share of the RAM."""
_FOLDED_CONTROL = 1


def filter_kernel(filter: Filter, hardware: Hardware) -> FirKernel:
    """With no rate asked, the fastest that the other options allow."""
    _check_lanes(filter, hardware)
    if hardware.architecture == "folded":
        return FoldedKernel(_named_folding(filter, hardware))
    lanes = hardware.samples_per_cycle
    parallel = ParallelKernel(filter, _form(filter, hardware), lanes)
    _check_rate(parallel, hardware)
    limit = hardware.multipliers
    fits = limit is None or parallel.figures.multipliers <= limit
    if hardware.architecture is None and lanes == 1 and limit != 0 and _can_fold(filter):
        foldings = Foldings(filter)
        folding = foldings.smallest(_wanted_rate(hardware, foldings, parallel if fits else None))
        if folding is not None and (limit is None or folding.multipliers <= limit):
            if not fits or _is_cheaper(folding, parallel):
                return FoldedKernel(folding)
        elif not fits:
            least = min(each.multipliers for each in (parallel.figures, folding) if each)
            raise _too_few_multipliers(filter, hardware, least, foldings)
    if not fits:
        raise InputError(
            f"hardware.multipliers: the {parallel.figures.architecture} form of this filter needs "
            f"{parallel.figures.multipliers}, but {limit} are allowed"
        )
    return parallel


def _form(filter: Filter, hardware: Hardware) -> Form:
    sums = distinct_sums(filter, hardware.samples_per_cycle)
    name = hardware.architecture
    if name is None and hardware.multipliers == 0:
        name = "shift-add"
    elif name is None:
        # Only the 7-series has DSP blocks whose own adders synthesis will chain.
        name = "systolic" if hardware.target == "xc7" else "direct"
    if name in ("direct", "systolic"):
        streamed = filter.coefficients == "streamed"
        return DirectForm(sums, systolic=name == "systolic", streamed=streamed)
    if filter.coefficients != "fixed" and name == "shift-add":
        key = "architecture" if hardware.architecture else "multipliers"
        raise InputError(
            f"hardware.{key}: shift-and-add needs fixed taps, and these are {filter.coefficients}"
        )
    if filter.coefficients != "fixed":
        raise InputError(
            "hardware.architecture: the transposed form keeps sums made with earlier taps, so it "
            f"needs fixed ones, and these are {filter.coefficients}; use 'direct' or 'systolic'"
        )
    return ShiftAddForm(sums) if name == "shift-add" else TransposedForm(sums)


def _can_fold(filter: Filter) -> bool:
    has_taps = any(taps for row in filter.sums for taps in row)
    return has_taps and filter.coefficients != "streamed"


def _wanted_rate(hardware: Hardware, foldings: Foldings, rival: FirKernel | None) -> Fraction:
    if hardware.cycles_per_sample is not None:
        return Fraction(hardware.cycles_per_sample)
    if rival is not None:
        return rival.figures.cycles_per_sample
    return foldings.best_rate(hardware.multipliers)


def _is_cheaper(folding: Folding, parallel: ParallelKernel) -> bool:
    cost = _MULTIPLIER * parallel.form.multipliers + parallel.form.adders
    is_shared = sum(folding.turn_lengths) > 1
    return is_shared and _FOLDED_MULTIPLIER * folding.multipliers + _FOLDED_CONTROL < cost


def _named_folding(filter: Filter, hardware: Hardware) -> Folding:
    if not _can_fold(filter):
        raise InputError("hardware.architecture: only fixed or writable taps, not all zero, fold")
    if hardware.multipliers == 0 or hardware.samples_per_cycle > 1:
        raise InputError(
            "hardware.architecture: a folded filter needs a multiplier, and one sample a beat"
        )
    foldings = Foldings(filter)
    folding = foldings.smallest(_wanted_rate(hardware, foldings, None))
    if folding is None:
        raise _too_fast(foldings.best_rate(None), hardware)
    if hardware.multipliers is not None and folding.multipliers > hardware.multipliers:
        raise _too_few_multipliers(filter, hardware, folding.multipliers, foldings)
    return folding


def _check_lanes(filter: Filter, hardware: Hardware) -> None:
    rate = filter.graph.rate
    if hardware.samples_per_cycle > 1 and (rate.inputs, rate.outputs) != (1, 1):
        raise InputError(
            "hardware.samples_per_cycle: a filter that changes the rate takes one sample a beat"
        )


def _check_rate(fastest: FirKernel, hardware: Hardware) -> None:
    best = fastest.figures.cycles_per_sample
    if hardware.cycles_per_sample is not None and best > hardware.cycles_per_sample:
        raise _too_fast(best, hardware)


def _too_fast(best: Fraction, hardware: Hardware) -> InputError:
    return InputError(
        f"hardware.cycles_per_sample: {hardware.cycles_per_sample} is asked, but at one output a "
        f"clock this change of rate needs {math.ceil(best)}"
    )


def _too_few_multipliers(
    filter: Filter, hardware: Hardware, least: int, foldings: Foldings
) -> InputError:
    best = math.ceil(foldings.best_rate(hardware.multipliers))
    way_out = ", and multipliers = 0 builds shift-and-add" if filter.coefficients == "fixed" else ""
    return InputError(
        f"hardware.multipliers: cycles_per_sample = {hardware.cycles_per_sample} needs {least}; "
        f"with {hardware.multipliers}, the best is cycles_per_sample = {best}{way_out}"
    )
