"""A solution spelt out: what runs at each station in each period."""

from psdesign.design.problem import Problem, Solution
from psdesign.design.table import cells_of
from psdesign.hydraulics.export import Equipment, Setting
from psdesign.hydraulics.scenarios import Scenario
from psdesign.hydraulics.tariffs import station_tariff
from psdesign.inputs.pump_model import PumpModel
from psdesign.results.design import Choice
from psdesign.station.bill import nominal_diameter
from psdesign.station.duty import Duty, Running
from psdesign.station.options import NOT_BUILT, Options


def model_of(options: Options, option: int) -> PumpModel | None:
    return None if option == NOT_BUILT else options.catalog.models[options.model[option]]


def choices(options: Options, design: tuple[int, ...]) -> list[Choice]:
    return [
        Choice(
            id=name,
            model=model.name if (model := model_of(options, option)) else None,
            fixed_speed=int(options.fixed[option]),
            variable_speed=int(options.variable[option]),
            standby=options.study.keys.pumps.standby if model else 0,
        )
        for name, option in zip(options.stations, design, strict=True)
    ]


class Operation:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.solution = problem, solution
        design = solution.design
        self.models = [model_of(problem.options, option) for option in design]
        self.duties: list[list[Duty]] = []  # by slot and station
        self.running: list[list[Running]] = []
        for index, slot in enumerate(problem.slots):
            cells = cells_of(slot, solution.points[index : index + 1])[0][:, 0]
            self.duties.append([Duty(*duty) for duty in cells.tolist()])
            pairs = zip(design, self.duties[-1], strict=True)
            self.running.append(
                [problem.options.meet(o, slot.terms.rules, duty) for o, duty in pairs]
            )

    def settings(self, slot: int) -> list[Setting]:
        return [
            Setting(
                duty.flow_lps,
                run.fixed,
                run.variable,
                min(run.speed, 1.0),
                run.head_m - duty.lift_m,
            )
            for duty, run in zip(self.duties[slot], self.running[slot], strict=True)
        ]

    def equipment(self, scenario: Scenario) -> list[Equipment]:
        system, options = self.problem.system, self.problem.options
        velocity = system.study.keys.costs.pipework.max_velocity
        equipment = []
        for s, (choice, model) in enumerate(
            zip(choices(options, self.solution.design), self.models, strict=True)
        ):
            counts = choice.fixed_speed, choice.variable_speed
            flow = (
                sum(counts) * model.best_flow_lps
                if model
                else self.solution.points.flow_lps[:, s].max()
            )
            tariff = station_tariff(
                system.study, system.network, system.layout.sites[s], scenario.tariff
            )
            equipment.append(
                Equipment(model, *counts, choice.standby, nominal_diameter(flow, velocity), tariff)
            )
        return equipment
