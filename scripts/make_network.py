"""Writes a synthetic town or city: a street grid on rolling ground, fed from candidate sources.

python scripts/make_network.py town networks/town.inp
python scripts/make_network.py city city.inp --zones 5
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, csgraph

HOMES = (
    0.42, 0.35, 0.32, 0.32, 0.38, 0.58, 1.02, 1.48, 1.55, 1.36, 1.22, 1.20,
    1.28, 1.24, 1.10, 1.04, 1.10, 1.28, 1.46, 1.52, 1.34, 1.06, 0.80, 0.58,
)  # fmt: skip
DIAMETERS_MM = np.array([80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800])
SOURCE_NAMES = ("River", "Wells", "Spring")


@dataclass(frozen=True)
class NetworkSpec:
    junctions: int
    pipes: int
    mean_lps: float
    width_m: float
    main_every: int  # streets
    sources: int = 3
    zones: int = 1  # districts with demand patterns of their own
    valves: bool = False  # a low district behind PRVs, and leaks as emitters
    tower: bool = False  # pumps at the first source, switched by the level in a tower
    seed: int = 3


TOWN = NetworkSpec(junctions=140, pipes=186, mean_lps=85, width_m=3600, main_every=4)
TOWER = replace(TOWN, junctions=60, pipes=76, mean_lps=45, width_m=2400, sources=1, tower=True)
CITY = NetworkSpec(junctions=7627, pipes=8359, mean_lps=260, width_m=7500, main_every=11)


def network(spec: NetworkSpec) -> str:
    rng = np.random.default_rng(spec.seed)
    place, cell, streets = _streets(spec, rng)
    east, north = (place / spec.width_m).T
    ground = 110 + 13 * east + 9 * north + 3.5 * np.sin(5 * east + 1) * np.cos(4 * north)
    demand = rng.gamma(3, size=len(place)) * np.exp(-3 * (east**2 + north**2))
    demand *= spec.mean_lps / demand.sum()
    on_main = (cell % spec.main_every == 0).any(axis=1)
    angles = 3.6 + 2 * np.pi * np.arange(spec.sources) / spec.sources
    towards = np.column_stack([np.cos(angles), np.sin(angles)])
    feeds = np.where(on_main[:, None], place @ towards.T, -np.inf).argmax(axis=0)
    lengths = np.linalg.norm(place[streets[:, 0]] - place[streets[:, 1]], axis=1)
    effort = lengths * np.where(on_main[streets].all(axis=1), 0.25, rng.uniform(1, 2, len(streets)))

    # Mains and a shortest-path forest first; then other streets, at random, close the loops.
    forest = _flows(streets, effort, feeds, demand) > 0
    rank = np.where(
        forest, -2, np.where(on_main[streets].all(axis=1), -1, rng.random(len(streets)))
    )
    laid = np.sort(np.argsort(rank, kind="stable")[: spec.pipes - spec.sources])
    streets, lengths, effort = streets[laid], lengths[laid], effort[laid]
    alone = [_flows(streets, effort, [feed], demand) for feed in feeds]
    design_lps = np.maximum(
        1.6 * _flows(streets, effort, feeds, demand), 0.5 * np.max(alone, axis=0)
    )
    diameters = _diameters(design_lps, 1.0)

    names = [f"J{i + 1}" for i in range(len(place))]
    sources = SOURCE_NAMES if spec.sources == 3 else [f"S{i + 1}" for i in range(spec.sources)]
    zone = (np.arctan2(north, east) % (2 * np.pi) / (2 * np.pi) * spec.zones).astype(int)
    sections = {
        "TITLE": ["Synthetic network made by scripts/make_network.py. It is no real place."],
        "JUNCTIONS": [
            f"{name} {z:.2f} {q:.4f} day{k + 1}"
            for name, z, q, k in zip(names, ground, demand, zone, strict=True)
        ],
        "RESERVOIRS": [
            f"{name} {ground[feed] - (3, 12, 1)[i % 3]:.1f} ;suction level"
            for i, (name, feed) in enumerate(zip(sources, feeds, strict=True))
        ],
        "TANKS": [],
        "PIPES": [
            f"P{i + 1} {names[a]} {names[b]} {length:.1f} {size} {rng.choice([110, 120, 130])}"
            for i, ((a, b), length, size) in enumerate(
                zip(streets, lengths, diameters, strict=True)
            )
        ]
        + [
            f"{name}_main {name} {names[feed]} {(450, 300, 800)[i % 3]} "
            f"{_diameters(spec.mean_lps * 2.6 / spec.sources, 1.2)} 130"
            for i, (name, feed) in enumerate(zip(sources, feeds, strict=True))
        ],
        "PUMPS": [],
        "VALVES": [],
        "PATTERNS": [line for k in range(spec.zones) for line in _pattern(k)],
        "TIMES": ["Duration 24:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"],
        "OPTIONS": ["Units LPS", "Headloss H-W"],
        "COORDINATES": [
            f"{name} {x:.0f} {y:.0f}"
            for name, (x, y) in zip(
                [*names, *sources],
                [*place, *(place[feeds] + 0.09 * spec.width_m * towards)],
                strict=True,
            )
        ],
    }
    if spec.valves:
        _add_valves(sections, names, ground, demand, place)
    if spec.tower:
        _add_tower(sections, ground, place, feeds[0])
    body = "".join(
        f"[{name}]\n" + "".join(f" {row}\n" for row in rows) + "\n"
        for name, rows in sections.items()
        if rows
    )
    return body + "[END]\n"


def _streets(
    spec: NetworkSpec, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The crossings nearest the centre of a bent grid, and the streets between neighbours."""
    half = int(np.sqrt(spec.junctions))
    cell = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1).T
    angle = np.arctan2(cell[:, 1], cell[:, 0])
    reach = np.hypot(cell[:, 0], 1.15 * cell[:, 1]) * (1 + 0.08 * np.sin(3 * angle + 1))
    cell = cell[np.sort(np.argsort(reach, kind="stable")[: spec.junctions])]
    block_m = spec.width_m / np.ptp(cell[:, 0])
    place = block_m * (cell + rng.uniform(-0.2, 0.2, cell.shape))
    place += 0.03 * spec.width_m * np.sin(5 * place[:, ::-1] / spec.width_m)
    index = {tuple(at): i for i, at in enumerate(cell.tolist())}
    streets = [
        (i, index[to])
        for (x, y), i in index.items()
        for to in ((x + 1, y), (x, y + 1))
        if to in index
    ]
    return place, cell, np.array(streets)


def _flows(
    streets: np.ndarray, effort: np.ndarray, feeds: list[int] | np.ndarray, demand: np.ndarray
) -> np.ndarray:
    """The flow in each street if all water took the easiest way from the nearest feed."""
    graph = coo_array((effort, tuple(streets.astype(np.int32).T)), shape=(len(demand),) * 2).tocsr()
    far, parent, _ = csgraph.dijkstra(graph, False, feeds, return_predecessors=True, min_only=True)
    carried = demand.copy()
    for node in np.argsort(-far):
        if parent[node] >= 0:
            carried[parent[node]] += carried[node]
    a, b = streets.T
    return np.where(parent[a] == b, carried[a], np.where(parent[b] == a, carried[b], 0))


def _diameters(flow_lps: np.ndarray | float, velocity: float) -> np.ndarray:
    bore_mm = 1000 * np.sqrt(4 * np.asarray(flow_lps) / 1000 / np.pi / velocity)
    return DIAMETERS_MM[np.searchsorted(DIAMETERS_MM, bore_mm).clip(max=len(DIAMETERS_MM) - 1)]


def _pattern(zone: int) -> list[str]:
    hours = np.arange(24)
    work = 0.45 + 1.25 * np.exp(-(((hours - 12) / 5.0) ** 4))
    mix = (0, 0.7, 0.15, 0.4, 0)[zone % 5]
    values = np.roll((1 - mix) * np.array(HOMES) + mix * work, (0, 0, -1, 1, 1)[zone % 5])
    return [f"day{zone + 1} " + " ".join(f"{v:.2f}" for v in values[i : i + 12]) for i in (0, 12)]


def _add_tower(sections: dict, ground: np.ndarray, place: np.ndarray, feed: int) -> None:
    """The source's main runs by way of a tower."""
    _, source, *rest = sections["PIPES"].pop().split()
    sections["PIPES"] += [f"Rising Outlet Tower 900 {rest[2]} 130", f"Main Tower {' '.join(rest)}"]
    sections["JUNCTIONS"].append(f"Outlet {ground[feed]:.2f} 0")
    for name, offset in (("Tower", (60, 30)), ("Outlet", (130, 65))):
        sections["COORDINATES"].append("{} {:.0f} {:.0f}".format(name, *place[feed] - offset))
    sections["TANKS"] = [f"Tower {ground.max() + 34:.0f} 3 0.5 6 20 0"]
    sections["PUMPS"] = [f"Pump{n} {source} Outlet HEAD old" for n in (1, 2)]
    sections["CURVES"] = ["old 55 62"]
    sections["STATUS"] = ["Pump2 Closed"]
    sections["CONTROLS"] = [
        f"LINK {pump} {action} IF NODE Tower {level}"
        for pump, on, off in (("Pump1", 4, 5.5), ("Pump2", 2.5, 4))
        for action, level in (("OPEN", f"BELOW {on}"), ("CLOSED", f"ABOVE {off}"))
    ]
    sections["ENERGY"] = ["Global Efficiency 68"]
    sections["TIMES"][1] = "Hydraulic Timestep 0:15"


def _add_valves(
    sections: dict, names: list[str], ground: np.ndarray, demand: np.ndarray, place: np.ndarray
) -> None:
    """A low suburb, fed through two PRVs; and a leak at every fourth junction."""
    taps = np.argsort(ground)[[0, 3]]
    level, (x, y) = ground[taps[0]] - 18, place[taps[0]]
    for i in range(6):
        sections["JUNCTIONS"].append(f"L{i} {level - i % 3:.2f} {demand.mean():.4f} day1")
        sections["PIPES"].append(f"LP{i} L{i} L{(i + 1) % 6} 250 100 120")
        sections["COORDINATES"].append(
            f"L{i} {x - 300 - 150 * np.cos(i):.0f} {y - 500 + 150 * np.sin(i):.0f}"
        )
    sections["VALVES"] = [
        f"PRV{k} {names[tap]} L{3 * k} 100 PRV {30 - k} 0" for k, tap in enumerate(taps)
    ]
    sections["EMITTERS"] = [f"{name} 0.06" for name in [*names[::4], "L1", "L4"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=["town", "tower", "city"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--sources", type=int)
    parser.add_argument("--zones", type=int, default=1, help="districts with their own patterns")
    parser.add_argument("--valves", action="store_true", help="add PRVs and emitters")
    args = parser.parse_args()
    base = {"town": TOWN, "tower": TOWER, "city": CITY}[args.size]
    chosen = replace(
        base,
        sources=args.sources or base.sources,
        zones=args.zones,
        valves=args.valves,
    )
    args.file.write_text(network(chosen), newline="\n")
