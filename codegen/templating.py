"""Fills the templates of a bundle's files, and makes any name safe to put in them."""

import re
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

TEMPLATES = Path(__file__).with_name("templates")


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.j2").render(values)


def identifiers(names: Iterable[str], reserved: Collection[str] = ()) -> list[str]:
    """Plain identifiers that differ from each other in any letter case: `P[0,1]` gives `P_0_1`."""
    chosen: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        candidate = stem if stem[:1].isalpha() else f"n{stem}"
        if candidate in reserved:
            candidate += "_"
        while candidate.lower() in chosen:
            candidate = f"{candidate.rstrip('_')}_{len(chosen)}"
        chosen[candidate.lower()] = candidate
    return list(chosen.values())
