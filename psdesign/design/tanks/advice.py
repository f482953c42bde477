"""Notices about a design with storage."""

from collections.abc import Iterator, Sequence

import numpy as np

from psdesign.inputs.study.reader import Study
from psdesign.network.advice import site_warnings
from psdesign.network.model import Network
from psdesign.network.sites import Layout
from psdesign.results.common import Notice, notices_of
from psdesign.scheduling.levelling import stored_m3
from psdesign.scheduling.model import daily_demand_m3
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.units import DAY_S

_NOTICEABLE_DRAWDOWN = 0.02  # of a day's demand


def drawdown_warnings(days: Sequence[SimulatedRun]) -> Iterator[Notice]:
    """A design whose tanks end a demand day lower is priced on water that it never pumps."""
    for run in days:
        if (share := -stored_m3(run).sum() / max(run.model.supply_m3, 1)) > _NOTICEABLE_DRAWDOWN:
            yield Notice(
                "tank",
                f"In '{run.name}', {share:.0%} of the demand comes from lowering the tanks, as "
                "end_level allows. That day cannot be repeated, so the pumps are too small for "
                "lasting use and the annual cost is too low. Remove end_level to design for that.",
            )


def storage_warnings(study: Study, network: Network, layout: Layout) -> Iterator[Notice]:
    keys = study.keys
    yield from notices_of("input", study.warnings)
    yield from site_warnings(study, network, layout)
    days = [
        daily_demand_m3(network, day) for day in range(min(network.times.duration_s // DAY_S, 31))
    ]
    if len(days) > 1 and not keys.demand.pattern:
        more = max(days) / max(days[0], 1e-9)
        cure = (
            f" Day {np.argmax(days) + 1} draws {more - 1:.0%} more: add a [[case]] with factor = "
            f"{more:.2f}."
        )
        yield Notice(
            "demand",
            f"The design is for the first of the model's {len(days)} days." + cure * (more > 1.005),
        )
    if keys.schedule.timing != "hourly":
        yield Notice(
            "method",
            "A design is scheduled by the hour. Run `psdesign schedule` on design.inp for finer "
            "timing.",
        )
    if keys.search.method != "auto":
        yield Notice(
            "method",
            f"The method {keys.search.method} is for direct supply. With storage there is one "
            "search, and no proof.",
        )
