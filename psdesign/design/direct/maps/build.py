"""Getting the maps for a system: from the cache, or by building them in resumable tasks."""

import hashlib
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psdesign.design.cache import CacheEntry
from psdesign.design.direct.maps import scatter
from psdesign.design.direct.maps.sampling import GroupMap, sample_and_interpolate, solve_all
from psdesign.design.direct.maps.splits import (
    choose_head_steps,
    choose_steps,
    full_grid,
    grid_size,
    with_heads,
    with_sampled_heads,
)
from psdesign.design.direct.maps.state_map import Maps, StateMap
from psdesign.design.direct.maps.store import load_maps, save_maps
from psdesign.files import require_writable
from psdesign.inputs import limits
from psdesign.jit import Floats, Ints, seconds_compiling
from psdesign.network.scenarios import Scenario
from psdesign.simulation.direct_system import DirectSystem, StateGroup
from psdesign.simulation.setpoint_solver import StateSolver
from psdesign.work import Work

# Solving every split is chosen up to this many nodes × solves, which is about two core-seconds.
_CHEAP = 8_000_000
# Where interpolation fails, this many are worth spending: about fifteen core-seconds.
MAX_SOLVE_EFFORT = 60_000_000
_ROOT_SOLVES = 4  # what a setpoint costs where it must be searched for
_VALUES_PER_TASK = 2_000_000
_SPLITS_PER_TASK = 512
_FINE = 100
_SAVE_AFTER_S = 1.0  # a build shorter than this is not worth resuming


@dataclass(frozen=True)
class CachedMaps:
    """Maps with their file, and whether that was there already."""

    maps: Maps
    path: Path
    reused: bool
    solves: int  # made now


class _Task(NamedTuple):
    """One piece of a build: some rows of the splits, for one group of states."""

    function: Callable[..., GroupMap]
    group: StateGroup
    rows: slice
    arguments: tuple[int, ...] = ()


def states_of(scenarios: Sequence[Scenario]) -> list[int]:
    """The distinct hydraulic states that these scenarios pass through."""
    periods = (p for s in scenarios for p in (*s.periods, s.closing) if p)
    return list(dict.fromkeys(period.state for period in periods))


def grid_steps(system: DirectSystem) -> int | None:
    """The steps in a whole share, or None where the splits are to be sampled."""
    search, zones = system.study.keys.search, system.layout.site_zone
    states = len(states_of(system.scenarios))
    if search.flow_step is None:
        steps = choose_steps(zones, len(system.feeding), states, any_grid=search.method == "exact")
    else:
        steps = round(1 / search.flow_step)
    if steps is not None:
        place, cure = system.study.file.path, "Give a larger --flow-step, or none."
        limits.within(grid_size(zones, steps), limits.SPLITS, "splits", place, cure)
        values = grid_size(zones, steps) * states * len(zones)
        limits.within(values, limits.MAP_VALUES, "lifts in the maps", place, cure)
        if grid_size(zones, steps) * 2 ** len(system.feeding) > limits.SPLITS:
            return None  # no room even for the two ends of each zone's head
    return steps


def head_steps(system: DirectSystem, steps: int) -> int:
    """The steps in the surplus of each zone that feeds a booster, beside this grid of shares."""
    shares, feeding = grid_size(system.layout.site_zone, steps), len(system.feeding)
    wanted = choose_head_steps(shares, feeding, len(states_of(system.scenarios)), steps)
    return max(min(wanted, int((limits.SPLITS / shares) ** (1 / max(feeding, 1))) - 1), 1)


def get_maps(
    system: DirectSystem,
    scenarios: Sequence[Scenario],
    folder: Path,
    work: Work,
    beside: Maps | None = None,
) -> CachedMaps:
    """The maps of these scenarios, from the cache in `folder` or else built and stored there.

    `beside` are the design's own maps, where these are only for a sensitivity row. They then take
    fewer samples, and raise OutOfTime if the clock runs out.
    """
    states, steps = states_of(scenarios), grid_steps(system)
    if beside and steps and steps >= _FINE and system.study.keys.search.method == "auto":
        steps //= 2  # refinement makes up for it
    key = hashlib.sha256(
        f"{system.fingerprint(states)} {steps} {bool(beside)}".encode()
    ).hexdigest()
    entry = CacheEntry(folder, system.network.text.path, key, ".h5")
    if stored := entry.load(lambda path: load_maps(path, key, states)):
        return CachedMaps(*stored, reused=True, solves=0)
    require_writable(folder)
    path, parts = entry.path, folder / f"unfinished-{key[:16]}"
    maps, solves = _build(system, states, steps, work, parts, key, beside)
    about = {
        "network": system.network.text.path.name,
        "stations": system.layout.ids,
        "feeding_zones": [
            [system.layout.ids[s] for s in np.flatnonzero(system.layout.site_zone == zone)]
            for zone in system.feeding
        ],
        "kept_pumps": [system.network.link_ids[pump] for pump in system.layout.kept_pumps],
        "axes": ["state", "split", "station"],
        "periods": [
            {"scenario": s.name, "start_s": p.start_s, "state": states.index(p.state)}
            for s in scenarios
            for p in s.periods
        ],
    }
    save_maps(path, key, maps, about)
    shutil.rmtree(parts, ignore_errors=True)
    return CachedMaps(maps, path, False, solves)


def _build(
    system: DirectSystem,
    states: list[int],
    steps: int | None,
    work: Work,
    parts: Path,
    key: str,
    beside: Maps | None,
) -> tuple[Maps, int]:
    """The maps, and the solves made now. Finished tasks are kept in `parts`, to resume from."""
    work.tell("Mapping")
    groups = system.groups(states)
    solves = 0
    if steps is None and beside:
        splits = beside.splits
    elif steps is None:
        peak = max(groups, key=lambda group: group.solver.supply_lps.sum())
        splits, solves = scatter.scattered_splits(peak, work)
        splits = with_sampled_heads(splits, scatter.STEPS, len(system.feeding))
    else:
        splits = full_grid(system.layout.site_zone, steps)
        splits = with_heads(splits, steps, len(system.feeding), head_steps(system, steps))
    complete, steps = steps is not None, steps or scatter.STEPS
    tasks = _tasks(groups, splits, bool(beside), work.jobs)

    def part_file(number: int) -> tuple[Path, str]:
        return parts / f"{number}.h5", f"{key} part {number} of {len(tasks)}"

    members = [[member.state for member in task.group.members] for task in tasks]
    done = {n: load_maps(*part_file(n), members[n]) for n in range(len(tasks))}
    left = [number for number, part in done.items() if part is None]
    resumed = sum(part.solves for part in done.values() if part)
    calls = [(tasks[n], splits[tasks[n].rows] / steps) for n in left]
    started, compiled_s, finished_now, unsaved = time.monotonic(), seconds_compiling(), 0, {}
    try:
        for n, part in zip(left, work.each(_run, calls, "Mapping", remote=True), strict=True):
            by_state = dict(zip(members[n], part.maps, strict=True))
            done[n] = unsaved[n] = Maps(splits[tasks[n].rows], steps, False, by_state, part.solves)
            solves += part.solves
            while unsaved and time.monotonic() - started > _SAVE_AFTER_S:
                number, finished = unsaved.popitem()
                save_maps(*part_file(number), finished, {})
            if beside:
                work.clock.check()
            elif (finished_now := finished_now + 1) >= work.jobs:
                spent_s = time.monotonic() - started - (seconds_compiling() - compiled_s)
                work.expect(spent_s * (len(left) / finished_now - 1), "mapping the network")
    except KeyboardInterrupt:
        for number, finished in unsaved.items():
            save_maps(*part_file(number), finished, {})
        raise
    pieces: dict[int, list[StateMap]] = {state: [] for state in states}
    for maps in filter(None, done.values()):
        for state, piece in maps.states.items():
            pieces[state].append(piece)
    joined = {state: StateMap.join(pieces[state]) for state in states}
    return Maps(splits, steps, complete, joined, solves + resumed), solves


def split_effort(solver: StateSolver) -> int:
    """What one split costs to solve, in nodes × solves, which does not depend on the machine."""
    return len(solver.columns.node) * (_ROOT_SOLVES if solver.model.find_root else 1)


def _run(task: _Task, shares: Floats) -> GroupMap:
    return task.function(task.group, shares, *task.arguments)


def _tasks(groups: list[StateGroup], splits: Ints, rough: bool, jobs: int) -> list[_Task]:
    """The tasks depend on the problem alone, so any number of workers gives the same maps."""
    solver, columns = groups[0].solver, groups[0].solver.columns
    nodes, freedom = len(columns.node), splits.shape[1] - columns.zones - len(columns.feeding)
    cost = split_effort(solver) * solver.is_solved_anew(splits).sum() * len(groups)
    # One group can afford many more samples than two dozen can.
    in_all, least, most = (500, 20, 100) if rough else (1000, 40, 300)
    max_samples = freedom * int(np.clip(in_all / len(groups), least, most))
    if cost > _CHEAP and len(splits) > max_samples > 0:
        arguments = max_samples, cost <= MAX_SOLVE_EFFORT and not rough, jobs * (len(groups) == 1)
        return [_Task(sample_and_interpolate, g, slice(None), arguments) for g in groups]
    size = int(np.clip(_VALUES_PER_TASK // nodes, 8, _SPLITS_PER_TASK))
    starts = range(0, len(splits), size)
    return [_Task(solve_all, g, slice(start, start + size)) for g in groups for start in starts]
