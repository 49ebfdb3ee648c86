"""Specs, and the flow from one to a verified bundle."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tapwright.cli.design import Design
    from tapwright.cli.spec import Spec
    from tapwright.cli.study import Study, run_study
    from tapwright.sim.bench.verify import verify

__all__ = ["Design", "Spec", "Study", "run_study", "verify"]

_HOMES = {
    "Design": "cli.design",
    "Spec": "cli.spec",
    "Study": "cli.study",
    "run_study": "cli.study",
    "verify": "sim.bench.verify",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `tapwright --help` does not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"tapwright.{_HOMES[name]}"), name)
