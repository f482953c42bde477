"""Least-cost design of pumping stations for EPANET water networks.

Names are imported when first used, so that `psdesign --help` loads no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from psdesign._version import __version__
from psdesign.errors import InfeasibleError, InputError, PsdesignError

# Two subpackages share their names with functions. Importing them now, and dropping the names,
# keeps a later import of their modules from putting them in the functions' places.
for _name in ("report", "schedule"):
    importlib.import_module(f"psdesign.{_name}")
    del globals()[_name]

if TYPE_CHECKING:
    from psdesign.commands.build_maps import build_maps
    from psdesign.commands.check import check
    from psdesign.commands.optimise import evaluate, optimise
    from psdesign.commands.rank import rank
    from psdesign.commands.report import report
    from psdesign.commands.schedule import schedule
    from psdesign.commands.starters import example, init
    from psdesign.results.design import DesignResult
    from psdesign.results.inspection import CheckResult, MapsResult
    from psdesign.results.schedule import ScheduleResult

__all__ = [
    "CheckResult",
    "DesignResult",
    "InfeasibleError",
    "InputError",
    "MapsResult",
    "PsdesignError",
    "ScheduleResult",
    "__version__",
    "build_maps",
    "check",
    "evaluate",
    "example",
    "init",
    "optimise",
    "rank",
    "report",
    "schedule",
]

_HOMES = {
    "build_maps": "commands.build_maps",
    "check": "commands.check",
    "evaluate": "commands.optimise",
    "optimise": "commands.optimise",
    "rank": "commands.rank",
    "report": "commands.report",
    "schedule": "commands.schedule",
    "DesignResult": "results.design",
    "ScheduleResult": "results.schedule",
    "MapsResult": "results.inspection",
    "CheckResult": "results.inspection",
    "example": "commands.starters",
    "init": "commands.starters",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'psdesign' has no attribute '{name}'")
    return getattr(importlib.import_module(f"psdesign.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
