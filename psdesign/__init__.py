"""Least-cost design of pumping stations for EPANET water networks.

Names are imported when first used, so that `psdesign --help` loads no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from psdesign._version import __version__
from psdesign.errors import InfeasibleError, InputError, PsdesignError

if TYPE_CHECKING:
    from psdesign.commands.build_maps import build_maps
    from psdesign.commands.optimise import evaluate, optimise
    from psdesign.commands.starters import example, init
    from psdesign.results import DesignResult, MapsResult

__all__ = [
    "DesignResult",
    "InfeasibleError",
    "InputError",
    "MapsResult",
    "PsdesignError",
    "__version__",
    "build_maps",
    "evaluate",
    "example",
    "init",
    "optimise",
]

_HOMES = {
    "build_maps": "commands.build_maps",
    "evaluate": "commands.optimise",
    "optimise": "commands.optimise",
    "example": "commands.starters",
    "init": "commands.starters",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'psdesign' has no attribute '{name}'")
    return getattr(importlib.import_module(f"psdesign.{_HOMES.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
