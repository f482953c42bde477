"""The user's own choice of pumps, as an option for each station."""

from pathlib import Path

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.study.design_file import ChosenStation, read_design_file
from psdesign.station.options import NOT_BUILT, Design, StationOptions


def user_design(path: Path, options: StationOptions) -> Design:
    """A station that the file leaves out is not built."""
    file, stations = read_design_file(path)
    chosen: dict[str, int] = {}
    problems = []
    for index, station in enumerate(stations):
        try:
            if station.id in chosen:
                raise ValueError(f"'{station.id}' is given twice. Keep one.")
            chosen[station.id] = _option(station, options)
        except ValueError as error:
            problems.append(f"{file.place('station', index)}: {error}")
    design = tuple(chosen.get(name, NOT_BUILT) for name in options.stations)
    for name, option, allowed in zip(options.stations, design, options.allowed, strict=True):
        if not problems and not allowed[option]:
            rule = "must_build" if option == NOT_BUILT else "models"
            problems.append(
                f"{path}: the study's {rule} for '{name}' rules this choice out. Change one."
            )
    if problems:
        raise InputError(*problems)
    return design


def _option(station: ChosenStation, options: StationOptions) -> int:
    """The index of the option with the user's pumps. Raises ValueError where there is none."""
    pumps, names = options.study.keys.pumps, [model.name for model in options.catalog.models]
    duty = station.fixed_speed + station.variable_speed
    if station.id not in options.stations:
        raise ValueError(f"'{station.id}' is no station. Use one of {some(options.stations)}.")
    if station.model is None and not duty:
        return NOT_BUILT
    if station.model is None or not duty:
        raise ValueError("give both a model and its fixed_speed or variable_speed, or neither.")
    if station.model not in names:
        hint = suggestion(station.model, names) or " Use a name from its model column."
        raise ValueError(f"'{station.model}' is not in {options.catalog.path.name}.{hint}")
    if duty > pumps.max_duty:
        raise ValueError(f"{duty} duty pumps are more than max_duty. Raise that under [pumps].")
    if station.standby not in (None, pumps.standby):
        raise ValueError(f"the study has standby = {pumps.standby}. Change that under [pumps].")
    return int(
        options.index[names.index(station.model), station.fixed_speed, station.variable_speed]
    )
