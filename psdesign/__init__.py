"""Least-cost design of pumping stations for EPANET water networks.

Names are imported when first used, so that `psdesign --help` loads no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from psdesign._version import __version__
from psdesign.errors import InfeasibleError, InputError, PsdesignError

# A subpackage shares its name with this function. Importing it now, and dropping the name, keeps
# a later import of its modules from putting it in the function's place.
importlib.import_module("psdesign.report")
del globals()["report"]

if TYPE_CHECKING:
    from psdesign.commands.build_maps import build_maps
    from psdesign.commands.check import check
    from psdesign.commands.optimise import evaluate, optimise
    from psdesign.commands.report import report
    from psdesign.commands.starters import example, init
    from psdesign.results import CheckResult, DesignResult, MapsResult

__all__ = [
    "CheckResult",
    "DesignResult",
    "InfeasibleError",
    "InputError",
    "MapsResult",
    "PsdesignError",
    "__version__",
    "build_maps",
    "check",
    "evaluate",
    "example",
    "init",
    "optimise",
    "report",
]

_HOMES = {
    "build_maps": "commands.build_maps",
    "check": "commands.check",
    "evaluate": "commands.optimise",
    "optimise": "commands.optimise",
    "report": "commands.report",
    "example": "commands.starters",
    "init": "commands.starters",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'psdesign' has no attribute '{name}'")
    return getattr(importlib.import_module(f"psdesign.{_HOMES.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
