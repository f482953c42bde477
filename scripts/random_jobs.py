"""Small synthetic jobs that mix psdesign's features at random. A seed always gives the same job.

A job can be written in several forms that mean the same: in other units, with other IDs, and with
its lines in another order. `relations.py` says what must hold between the runs.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

# How often a job has each feature. Some need another: see `random_job`.
ODDS = {
    "second source": 0.45, "well": 0.5, "booster": 0.45, "second booster": 0.2, "tank": 0.25,
    "delivery": 0.1, "stages": 0.2, "days": 0.25, "fire": 0.2, "outage": 0.3, "aged": 0.15,
    "trims": 0.2, "groups": 0.15, "leaks": 0.2, "prv": 0.12, "head margin": 0.1,
    "demand charge": 0.12, "old pumps": 0.7, "keep": 0.1,
}  # fmt: skip
# Any job can also be asked to have "good practice", in format 2, and a "quiet night".
# The top of `flow_range` is no mere limit: motors and pipework are sized for it.
LOOSENINGS = ("pressure", "suction", "pumps", "range", "catalog")
FLOWS_LPS = {"LPS": 1.0, "CMH": 1 / 3.6, "GPM": 0.0630901964, "MGD": 43.8126364}
_SHAPE = np.array([0.42, 0.5, 1.45, 1.2, 1.1, 1.15, 1.45, 0.8])  # in steps of three hours
_TARIFF = '{ "21:00-06:00" = 0.09, "06:00-21:00" = 0.18 }'
_EVALUATIONS = 6_000  # with storage; a budget, so that a run repeats


@dataclass(frozen=True)
class Job:
    """What a job asks for, and the form in which it is written."""

    seed: int
    features: frozenset[str]
    units: str
    loosened: str = ""  # one of LOOSENINGS
    disguised: bool = False  # with other IDs, and its lines in another order

    def has(self, feature: str) -> bool:
        return feature in self.features

    @property
    def has_storage(self) -> bool:
        return self.has("tank") or self.has("delivery")

    def looser(self) -> "Job":
        """The same job with one limit eased, or with more pumps on offer."""
        ways = [way for way in LOOSENINGS if way != "suction" or self.has("booster")]
        return replace(self, loosened=ways[self.seed % len(ways)])

    def twin(self) -> "Job":
        """The same job in other units, with other IDs, and in another order."""
        others = [units for units in FLOWS_LPS if units != self.units]
        return replace(self, units=others[self.seed % len(others)], disguised=True)

    def write(self, folder: Path, *, with_budget: bool = True) -> Path:
        """Write the model, the catalog and the study, and return the study.

        With storage, the study has a small budget of runs unless `with_budget` is false.
        """
        folder.mkdir(parents=True, exist_ok=True)
        writer = _Writer(self)
        (folder / "net.inp").write_text(writer.model(), "utf-8")
        (folder / "pumps.csv").write_text(writer.catalog(), "utf-8")
        (folder / "study.toml").write_text(writer.study(with_budget and self.has_storage), "utf-8")
        return folder / "study.toml"


def random_job(seed: int, always: Iterable[str] = (), never: Iterable[str] = ()) -> Job:
    """A job with a random choice of features, but for those that it must or must not have."""
    rng = np.random.default_rng([seed, 0])
    features = {name for name, odds in ODDS.items() if rng.random() < odds}
    features = (features | set(always)) - set(never)
    needs = {"well": "second source", "outage": "second source", "second booster": "booster"}
    needs |= {"keep": "old pumps"}
    features -= {name for name, needed in needs.items() if needed not in features}
    return Job(seed, frozenset(features), str(rng.choice(list(FLOWS_LPS), p=[0.5, 0.2, 0.2, 0.1])))


class _Writer:
    """A ring of three consumers fed from the clearwell CW, with what the features add to it."""

    def __init__(self, job: Job) -> None:
        self._job, self._has, self._is_us = job, job.has, job.units in ("GPM", "MGD")
        self._order = np.random.default_rng([job.seed, 1])
        draw = np.random.default_rng([job.seed, 2]).uniform
        self._ground, self._demand = draw(12, 22, 3).round(1), draw(6, 14, 3).round(1)
        self._lengths, self._hill = draw(300, 900, 5).round(), round(draw(22, 48), 1)
        self._pattern = (_SHAPE * draw(0.85, 1.15, len(_SHAPE))).round(2)
        self._pattern[0] *= 0.05 if job.has("quiet night") else 1
        self._hill_lps, self._fire_lps = round(draw(4, 8), 1), round(draw(8, 20))
        self._tank_m, self._tank_diameter_m = round(draw(52, 60), 1), round(draw(11, 18), 1)
        self._growth, self._suction_m = round(draw(1.15, 1.4), 2), round(draw(10, 34))
        self._must_build = draw() < 0.5

    def _id(self, name: str) -> str:
        return f"{name[::-1].swapcase()}-{len(name)}" if self._job.disguised else name

    def _m(self, metres: float) -> str:
        return f"{metres / (0.3048 if self._is_us else 1):.9g}"

    def _q(self, lps: float) -> str:
        return f"{lps / FLOWS_LPS[self._job.units]:.9g}"

    def _bore(self, mm: float) -> str:
        return f"{mm / (25.4 if self._is_us else 1):.9g}"

    def _shuffled(self, rows: list[str]) -> str:
        order = self._order.permutation(len(rows)) if self._job.disguised else range(len(rows))
        return "".join(f"{rows[i]}\n" for i in order)

    def model(self) -> str:
        has, name, m, q = self._has, self._id, self._m, self._q
        rows: dict[str, list[str]] = {}

        def add(section: str, ids: str, *values: object) -> None:
            rows.setdefault(section, []).append(
                " ".join([*map(name, ids.split()), *map(str, values)])
            )

        def junction(node: str, ground_m: float, lps: float = 0.0) -> None:
            add("JUNCTIONS", node, m(ground_m), q(lps), "day")

        def pipe(ids: str, length_m: float, mm: float, status: str = "Open") -> None:
            add("PIPES", ids, m(length_m), self._bore(mm), 120, 0, status)

        def source(ids: str, level_m: float) -> None:
            add("RESERVOIRS", ids.split()[1], m(level_m))
            add("PUMPS", ids, "HEAD", "old") if has("old pumps") else pipe(ids, 10, 300)

        junction("D", 10)
        source("P1 CW D", 12)
        for number, (ground_m, lps) in enumerate(zip(self._ground, self._demand, strict=True), 1):
            junction(f"N{number}", ground_m, lps)
        for ids, length_m in zip(
            ("p1 D N1", "p2 N1 N2", "p3 N2 N3", "p4 N1 N3"), self._lengths, strict=False
        ):
            pipe(ids, length_m, 250 if "D" in ids else 200)
        if has("second source"):
            junction("W", 16)
            source("P2 A W", 5)
            pipe("p5 W N3", self._lengths[4], 200)
        zones = [("Hill", "N2", "H", self._hill, self._hill_lps)] * has("booster")
        zones += [("Top", "H", "K", self._hill + 12, 3.0)] * has("second booster")
        for booster, start, end, ground_m, lps in zones:
            level_m = 20 if start == "N2" else self._hill - 2
            junction(f"{end}S", level_m), junction(f"{end}D", level_m), junction(end, ground_m, lps)
            pipe(f"s{end} {start} {end}S", 100, 200), pipe(f"{booster} {end}S {end}D", 10, 200)
            pipe(f"d{end} {end}D {end}", 500, 150)
        if has("prv"):
            junction("V", 8), junction("L", 4, 3.0), pipe("pv N1 V", 200, 150)
            setting = 33 * (0.4333 / 0.3048 if self._is_us else 1)
            add("VALVES", "PRV V L", self._bore(150), "PRV", f"{setting:.9g}", 0)
        if has("tank"):
            add("TANKS", "T", *map(m, (self._tank_m, 3, 0.3, 6, self._tank_diameter_m)), 0)
            pipe("pt N3 T", 300, 250)
        if has("tank") and has("old pumps"):
            for pump, (low_m, high_m) in {"P1": (2.5, 5.5), "P2": (1.5, 4.0)}.items():
                for action in (
                    f"OPEN IF NODE @ BELOW {m(low_m)}",
                    f"CLOSED IF NODE @ ABOVE {m(high_m)}",
                ):
                    if pump == "P1" or has("second source"):
                        line = f"LINK {name(pump)} {action.replace('@', name('T'))}"
                        rows.setdefault("CONTROLS", []).append(line)
        if has("delivery"):
            add("RESERVOIRS", "SR", m(self._tank_m - 2))
            pipe("pd N1 SR", 900, 125, "CV")
        for node in ("N2", "N3") if has("leaks") else ():
            add("EMITTERS", node, q(0.35 * (0.3048 / 0.4333 if self._is_us else 1) ** 0.5))
        return (
            "[TITLE]\nSynthetic\n"
            + "".join(
                f"[{section}]\n{self._shuffled(rows[section])}" for section in _in_order(rows)
            )
            + f"[CURVES]\nold {q(55)} {m(58)}\n"
            f"[PATTERNS]\nday {' '.join(map(str, self._pattern))}\n"
            "[TIMES]\nDuration 24:00\nHydraulic Timestep 1:00\nPattern Timestep 3:00\n"
            f"[OPTIONS]\nUnits {self._job.units}\nHeadloss H-W\n[END]\n"
        )

    def catalog(self) -> str:
        """Pumps on a lattice of flows and heads. The job is offered three in four of them."""
        draw, models = np.random.default_rng([self._job.seed, 3]).uniform, []
        flows, heads = (4, 8, 15, 27, 48), (14, 22, 33, 46, 64)
        for flow_lps, head_m in ((q, h) for q in flows for h in heads[:: 1 + self._has("trims")]):
            model = f"SYN-{flow_lps}-{head_m}"
            flow_lps, head_m = flow_lps * draw(0.9, 1.1), head_m * draw(0.92, 1.12)
            best = min(0.56 + 0.06 * np.log(flow_lps) + draw(-0.02, 0.02), 0.85)
            price = round(1500 + 420 * (flow_lps * head_m / 100) ** 0.75 * draw(0.9, 1.1) * 4)
            if draw() < 0.75 or self._job.loosened == "catalog":
                models.append(self._pump(model, flow_lps, head_m, best, price))
        columns = (
            "impeller (mm),flow (L/s),head (m),efficiency (%)" if self._has("trims") else "H0,A,E,F"
        )
        return f"model,{columns},price\n{self._shuffled(models)}"

    def _pump(self, model: str, flow: float, head: float, best: float, price: int) -> str:
        if not self._has("trims"):
            terms = 4 * head / 3, head / 3 / flow**2, 2 * best / flow, best / flow**2
            return ",".join([model, *(f"{term:.8g}" for term in terms), str(price)])
        return "\n".join(
            f"{model},{mm},{x * flow * mm / 100:.3f},"
            f"{head * (4 - x * x) / 3 * (mm / 100) ** 2:.3f},"
            f"{100 * best * x * (2 - x):.2f},{price}"
            for mm in (92, 108)
            for x in (0.2, 0.5, 0.8, 1.0, 1.2, 1.55)
        )

    def study(self, with_budget: bool) -> str:
        has, loosened = self._has, self._job.loosened

        def ids(*names: str) -> str:
            return json.dumps([self._id(name) for name in names])

        def station(name: str, *keys: str) -> str:
            return "\n".join([f'[[station]]\nid = "{self._id(name)}"', *keys])

        stations = [station("CW")]
        if has("second source"):
            well = ['kind = "well"', 'specific_capacity = "6 L/s/m"', 'pump_elevation = "-20 m"']
            must = f"must_build = {str(bool(self._must_build)).lower()}"
            stations.append(station("A", must, *(well if has("well") else ())))
        for booster in ["Hill"] * has("booster") + ["Top"] * has("second booster"):
            suction_m = 5 if loosened == "suction" else self._suction_m
            stations.append(station(booster, f'min_suction_pressure = "{suction_m} m"'))
        parts = {
            "delivery": f'[[delivery]]\nid = "{self._id("SR")}"\nvolume = "400 m3/d"',
            "stages": f"[[stage]]\nyear = 8\nfactor = {self._growth}",
            "days": '[[day]]\nname = "Winter"\ndays = 265\nfactor = 0.9\n'
            '[[day]]\nname = "Summer"\ndays = 100\nfactor = 1.15',
            "fire": f'[[case]]\nname = "Fire"\nfire_flow = "{self._fire_lps} L/s"\n'
            f"junctions = {ids('H' if has('booster') and self._job.seed % 2 else 'N2')}",
            "outage": f'[[case]]\nname = "Out"\nout_of_service = {ids("A")}',
            "aged": '[[case]]\nname = "Aged"\nroughness = 95\nfactor = 1.1',
        }
        lines = [
            *["format_version = 2"] * has("good practice"),
            'network = "net.inp"\ncatalog = "pumps.csv"',
            f'min_pressure = "{22 if loosened == "pressure" else 25} m"',
            f"[economics]\ntariff = {_TARIFF}",
            "[costs]\nbuilding = 25000",
            f"[pumps]\nmax_duty = {4 if loosened == 'pumps' else 3}",
            'motor_sizes = "iec"',  # in any units
            *["flow_range = [0.15, 1.5]\nmin_speed = 0.5"] * (loosened == "range"),
            *["max_models = 2"] * has("groups"),
            *['head_margin = "1.5 m"'] * has("head margin"),
            *["keep_existing = true"] * has("keep"),
            "[schedule]",
            *[f"evaluations = {_EVALUATIONS}"] * with_budget,
            *["demand_charge = 0.3"] * has("demand charge"),
            *(text for feature, text in parts.items() if has(feature)),
        ]
        return "\n".join(lines) + "\n" + self._shuffled(stations)


def _in_order(rows: dict[str, list[str]]) -> list[str]:
    """EPANET needs the nodes before the links, and those before the rest."""
    order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "EMITTERS", "CONTROLS"]
    return [section for section in order if section in rows]
