"""The options that follow from a spec's formats and stimulus."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tapwright.models.errors import InputError
from tapwright.models.fixed.convert import Floats
from tapwright.models.fixed.format import Format
from tapwright.models.fixed.formats import Formats
from tapwright.models.kalman.gains import USUAL_OUTAGE, ceilings
from tapwright.models.kalman.options import MAX_OUTAGE, KalmanOptions
from tapwright.models.kalman.reference import predicted


def adapted_entries(
    options: KalmanOptions, formats: Mapping[str, Any], samples: Floats | None
) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if options.guards.round_off is True:
        changes["guards"] = options.guards.replace(round_off=_state_steps(options, formats))
    if not options.can_coast or options.is_tabulated:
        return changes
    if options.outage is None and samples is not None:
        longest = _longest_outage(options, samples)
        if longest > USUAL_OUTAGE:
            changes["outage"] = min(longest, MAX_OUTAGE)
    given = formats.get("covariance")
    if options.ceiling is None and isinstance(given, str | Format) and given != "full":
        ceiling = _fitting_ceiling(options.replace(**changes), _parsed("covariance", given))
        if ceiling is not None:
            changes["ceiling"] = ceiling
    return changes


def _parsed(group: str, format: str | Format) -> Format:
    try:
        return Format.parse(format)
    except InputError as error:
        raise InputError(f"formats.{group}: {error}") from None


def _state_steps(options: KalmanOptions, formats: Mapping[str, Any]) -> list[float]:
    given = formats.get("state", "full")
    if given == "full":
        raise InputError(
            "guards.round_off = true takes the round-off from formats.state; give that, or set "
            "round_off to the step of each state"
        )
    if isinstance(given, str | Format):
        return [_parsed("state", given).step]
    sites = Formats.from_groups(options.variants()[0].datapath(), {"state": given}).sites
    found = [sites[f"x[{i}]"] for i in range(options.states)]
    return [each.step if each else 0.0 for each in found]


def _longest_outage(options: KalmanOptions, samples: Floats) -> int:
    longest = 0
    for channel in range(options.channels):
        for column in options.columns(samples[channel :: options.channels])[0].T:
            present = np.flatnonzero([True, *~np.isnan(column), True])
            longest = max(longest, int(np.diff(present).max()) - 1)
    return longest


def _fitting_ceiling(options: KalmanOptions, format: Format) -> Floats | None:
    """Lower ceilings, if a step from the usual ones could leave the user's format."""
    system = options.system
    usual = np.nan_to_num(ceilings(options), posinf=0.0)

    def fits(ceiling: Floats) -> bool:
        sigma = np.sqrt(ceiling)
        worst = replace(system, F=np.abs(system.F), H=np.abs(system.H))
        P, S = predicted(options, worst, np.outer(sigma, sigma))
        return bool(max(P.max(), S.max()) < 0.99 * format.max_value)

    level, least = float(usual.max()), system.P0.diagonal()
    ceiling = usual
    while not fits(ceiling) and level > format.step:
        level = min(level / 2, format.max_value)
        ceiling = np.maximum(np.minimum(usual, level), least)
    return None if ceiling is usual else np.maximum(ceiling, format.step)[: options.states]
