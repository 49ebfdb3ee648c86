"""Finds models by their `kind`.

A kind is registered by its place: the module or package of this folder with its name (`-` being
`_`) defines or imports a `Model` with that `kind`.
"""

import importlib
import pkgutil
from pathlib import Path

from tapwright.models.errors import InputError, suggest
from tapwright.models.model import Model


def _module_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]


def _model_in(module_name: str) -> type[Model] | None:
    module = importlib.import_module(f"tapwright.models.{module_name}")
    kind = module_name.replace("_", "-")
    for member in vars(module).values():
        if isinstance(member, type) and issubclass(member, Model) and member.kind == kind:
            return member
    return None


def all_models() -> dict[str, type[Model]]:
    found = (_model_in(name) for name in _module_names())
    return {model.kind: model for model in found if model is not None}


def model_of_kind(kind: str) -> type[Model]:
    module_name = kind.replace("-", "_")
    model = _model_in(module_name) if module_name in _module_names() else None
    if model is None or model.kind != kind:
        raise InputError(f"there is no kind '{kind}'; {suggest(kind, all_models())}")
    return model


def all_starters() -> dict[str, str]:
    return {name: text for model in all_models().values() for name, text in model.starters.items()}
