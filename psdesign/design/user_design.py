"""The user's own choice of pumps, as an option for each station."""

from pathlib import Path

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.catalog.reader import Catalog
from psdesign.inputs.catalog.variants import read_impeller
from psdesign.inputs.study.design_file import ChosenStation, read_design_file
from psdesign.pumps.trims import LISTED_MM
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
    pumps = options.study.keys.pumps
    duty = station.fixed_speed + station.variable_speed
    if station.id not in options.stations:
        raise ValueError(f"'{station.id}' is no station. Use one of {some(options.stations)}.")
    if station.model is None and not duty:
        return NOT_BUILT
    if station.model is None or not duty:
        raise ValueError("give both a model and its fixed_speed or variable_speed, or neither.")
    model = _model(station, options.catalog)
    if duty > pumps.max_duty:
        raise ValueError(f"{duty} duty pumps are more than max_duty. Raise that under [pumps].")
    if station.standby not in (None, pumps.standby):
        raise ValueError(f"the study has standby = {pumps.standby}. Change that under [pumps].")
    return int(options.index[model, station.fixed_speed, station.variable_speed])


def _model(station: ChosenStation, catalog: Catalog) -> int:
    """The place in the catalog of the one curve that the user's words fit."""
    named = {
        m: model
        for m, model in enumerate(catalog.models)
        if station.model in (model.name, model.title)
    }
    if not named:
        hint = suggestion(str(station.model), [model.name for model in catalog.models])
        raise ValueError(
            f"'{station.model}' is not in "
            f"{catalog.path.name}.{hint or ' Use a name from its model column.'}"
        )
    label, mm = read_impeller(station.impeller or "", "")
    mm = station.impeller_mm or mm
    fitting = [
        m
        for m, model in named.items()
        if station.speed_rpm in (None, model.speed_rpm)
        and (
            abs((model.impeller_mm or 0) - mm) < LISTED_MM if mm else label in ("", model.impeller)
        )
    ]
    if len(fitting) != 1:
        listed = some((model.title for model in named.values() if not model.is_trim), 12)
        trims = (
            f", and trims between them in steps of {catalog.trim_step_mm} mm"
            if any(model.is_trim for model in named.values())
            else ""
        )
        raise ValueError(
            f"{len(fitting) or 'no'} curves of '{station.model}' fit. Give speed_rpm, and "
            f"impeller or impeller_mm, to choose one. The catalog has {listed}{trims}."
        )
    return fitting[0]
