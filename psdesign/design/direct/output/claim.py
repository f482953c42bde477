"""What a design for direct supply may claim: what was proven, on what terms, and what was not."""

from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import grid_steps, head_steps
from psdesign.design.direct.problem import reduced_by
from psdesign.errors import some
from psdesign.results.design import Proof
from psdesign.simulation.direct_system import DirectSystem

_USEFUL = 0.75  # of the cost; a lower bound is stated, but not as the claim


def claim(grid: SplitGrid, proof: Proof | None, cost: float, max_models: int) -> str:
    """The bound for all splits and its terms, if there is one; and then the proof on the grid."""
    if proof is None:
        return f"Not proven optimal: {_why_unproven(grid)}."
    if not (gap := proof.cheaper_by(cost)) or len(grid.maps.splits) == 1:
        return _on_grid(grid, proof, cost, max_models)
    is_proven = proof.is_for_grid and proof.lower_bound >= proof.grid_cost
    if (bound := proof.all_splits_lower_bound or 0.0) < _USEFUL * cost:
        known = (
            _on_grid(grid, proof, cost, max_models)
            if proof.is_for_grid
            else claim(grid, None, cost, max_models)
        )
        choices = "splits and heads" if grid.maps.head_steps else "splits"
        return f"{known} At any {choices}, no design costs less than {bound:z,.0f}."
    covered = "every split of the flow between the stations"
    if grid.maps.head_steps:
        heads = "every head of a zone that feeds a booster"
        covered = heads if grid.maps.has_one_flow_split else f"{covered} and {heads}"
    return (
        f"No design from this catalog can be more than {gap} cheaper. That holds for {covered}, "
        f"{'and elsewhere ' * bool(grid.maps.head_steps)}at the least heads that give the "
        "pressures; between EPANET's solves, the bounds on those heads are measured and not "
        "guaranteed."
    ) + (f" {_on_grid(grid, proof, cost, max_models)}" if is_proven else "")


def describe_grid(system: DirectSystem, steps: int) -> str:
    """The steps of a grid of splits, as a phrase; empty where there is nothing to choose."""
    layout, parts = system.layout, []
    if len(layout.sites) > layout.zones:
        parts.append(f"flow splits in steps of {100 / steps:.3g}%")
    if len(system.feeding):
        parts.append(
            f"the head that feeds each booster in {head_steps(system, steps)} steps up to where "
            "its bypass serves"
        )
    return some(parts)


def _on_grid(grid: SplitGrid, proof: Proof, cost: float, max_models: int) -> str:
    """One sentence on what was proven for the grid of splits."""
    study, maps = grid.problem.system.study, grid.maps
    steps = describe_grid(grid.problem.system, round(1 / proof.flow_step))
    on_grid = f" with {steps}" if steps else ""
    finer = ["finer splits"] * (not maps.has_one_flow_split)
    finer += ["heads between those"] * bool(maps.head_steps)
    if proof.max_models < max_models:
        on_grid = f"{on_grid or ' with'}{' and' if on_grid else ''} one model in a station"
        finer.append("mixes of models")
    if proof.interpolation_error_m is not None:
        error = study.units.show(max(proof.interpolation_error_m, 0.01), "length", more_digits=1)
        on_grid += f" (allowing for a measured interpolation error of {error})"
    if proof.lower_bound < proof.grid_cost:
        gap = (proof.grid_cost - proof.lower_bound) / (abs(proof.grid_cost) or 1)
        if grid.problem.has_charge:
            return (
                f"Not proven optimal: no design{on_grid} costs less than "
                f"{proof.lower_bound:z,.0f}, {gap:z.2%} under the best found on that grid. That "
                "bound counts the demand charge only on the stations' power at each day's greatest "
                "demand, and the true peaks may be higher."
            )
        return (
            f"Not proven optimal: the proof stopped early, having shown that no design{on_grid} "
            f"costs less than {proof.lower_bound:z,.0f}, {gap:z.2%} under the best found on that "
            "grid."
        )
    proven = (
        f"Proven: no design from this catalog{on_grid} costs less than {proof.grid_cost:z,.0f} a "
        "year"
    )
    if not finer or cost == proof.grid_cost == 0:
        return proven + "."
    if cost < reduced_by(proof.grid_cost, 1e-6):
        saving = (proof.grid_cost - cost) / (abs(proof.grid_cost) or 1)
        unproven = "" if proof.all_splits_lower_bound else ", and that step is not proven"
        return f"{proven}; {some(finer)} then saved a further {saving:z.2%}{unproven}."
    return f"{proven}; {some(finer)} might cost less."


def _why_unproven(grid: SplitGrid) -> str:
    """The clause that follows "Not proven optimal:"."""
    system, (unbalanced, untried) = grid.problem.system, grid.unknown_splits()
    if (steps := grid_steps(system)) and not grid.maps.complete:
        return (
            f"no design was found with {describe_grid(system, steps)}, so this is the best found "
            "between those"
        )
    if system.study.keys.stage and system.study.keys.search.method != "pga":
        return "there are too many ways to stage the purchases, so this is the best that was found"
    if len(grid.maps.splits) == 1 and not grid.problem.options.is_plain.all():
        return "there are too many mixes of models to try, so this is the best that a search found"
    if system.study.keys.search.method == "pga":
        return "this is the best design that the genetic search found"
    if not grid.maps.complete:
        return (
            f"{grid.problem.stations} stations have too many flow splits to try, so this is the "
            "best design found on a sample of them"
        )
    if unbalanced:
        return (
            f"EPANET could not balance {unbalanced:,} of the "
            f"{len(grid.maps.splits) * len(grid.maps.states):,} pairs of a demand and a flow "
            "split, so this is the best design found on the others"
        )
    if untried or grid.interpolation_error_m is not None:
        return (
            "some flow splits could not be interpolated well, and there were too many to solve, so "
            "this is the best design found on the others"
        )
    return "this is the best design that was found"
