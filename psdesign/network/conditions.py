"""A day's or a case's own pipe roughness and suction levels, and the network under them."""

from dataclasses import replace
from typing import NamedTuple

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.inp.text import starts_with
from psdesign.inputs.study.fields import EVERY
from psdesign.inputs.study.keys import ConditionKeys
from psdesign.inputs.study.reader import Study
from psdesign.network.edits import set_heads
from psdesign.network.model import Network, read_network
from psdesign.network.sites.layout import Layout

# By head-loss formula: the range of a real pipe's roughness, and what it is called.
_ROUGHNESS = {
    "H-W": (10, 200, "a Hazen-Williams C, such as 100"),
    "D-W": (0, 60, "a Darcy-Weisbach roughness height, such as 0.5"),
    "C-M": (0, 0.1, "a Manning n, such as 0.013"),
}


class Conditions(NamedTuple):
    """What differs from the model. By default nothing does."""

    roughness: tuple[tuple[str, float], ...] = ()  # by pipe
    suction_m: tuple[tuple[str, float], ...] = ()  # by station


def conditions_of(
    network: Network, layout: Layout, study: Study, keys: ConditionKeys, *where: str | int
) -> Conditions:
    """Those of the table at `where` in the study. Raises InputError for a name that is unknown."""
    roughness = _by_pipe(network, keys.roughness, study.file.place(*where, "roughness"))
    stations = [site.id for site in layout.sites if site.reservoirs]
    place = study.file.place(*where, "suction_level")
    for name in keys.suction_level:
        if name not in stations and not (name == EVERY and stations):
            hint = suggestion(name, stations) or f" Those are {some(stations) or 'none'}."
            fault = "there is no station" if name == EVERY else f"'{name}' is no station"
            raise InputError(f"{place}: {fault} that draws from a reservoir.{hint}")
    levels = {
        name: keys.suction_level.get(name, keys.suction_level.get(EVERY)) for name in stations
    }
    return Conditions(
        tuple(roughness.items()), tuple((n, m) for n, m in levels.items() if m is not None)
    )


def _by_pipe(network: Network, given: dict[str, float], place: str) -> dict[str, float]:
    """A pipe's own value comes before its tag's, and that before the value for every pipe."""
    if not given:
        return {}
    pipes = [network.link_ids[pipe] for pipe in network.pipes]
    rows = (row.tokens for row in network.text.rows("TAGS") if starts_with(row.tokens, "LINK"))
    tags = {tokens[1]: tokens[2] for tokens in rows if len(tokens) > 2}
    known = {*pipes, *(tags[pipe] for pipe in pipes if pipe in tags), EVERY}
    low, high, measure = _ROUGHNESS[network.headloss]
    for name, value in given.items():
        if name not in known:
            hint = suggestion(name, sorted(known)[:20_000]) or " Check its ID, or [TAGS]."
            raise InputError(f"{place}: '{name}' is no pipe, and no pipe's tag.{hint}")
        if not low <= value <= high:
            raise InputError(
                f"{place}: {value:g} is no roughness in this model's measure. Give {measure}."
            )
    values = {p: given.get(p) or given.get(tags.get(p, EVERY)) or given.get(EVERY) for p in pipes}
    return {pipe: value for pipe, value in values.items() if value}


def under(conditions: Conditions, network: Network, layout: Layout) -> tuple[Network, Layout]:
    """The network and its sites with this roughness and these suction levels."""
    if not any(conditions):
        return network, layout
    text, roughness, levels_m = network.text.copy(), *map(dict, conditions)
    text.rewrite(
        "PIPES", lambda t: [*t[:5], roughness[t[0]], *t[6:]] if t[0] in roughness else None
    )
    for site in (site for site in layout.sites if site.id in levels_m):
        reservoirs = [network.node_ids[node] for node in site.reservoirs]
        set_heads(text, reservoirs, levels_m[site.id] / network.units.size("length"))
    # Stations that draw from one reservoir share its level.
    by_reservoir = {
        r: levels_m[s.id] for s in layout.sites if s.id in levels_m for r in s.reservoirs
    }
    sites = (
        replace(site, suction_level_m=by_reservoir.get(site.reservoirs[0], site.suction_level_m))
        if site.reservoirs
        else site
        for site in layout.sites
    )
    return read_network(text, network.units), replace(layout, sites=tuple(sites))
