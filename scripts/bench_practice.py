"""Good practice: its premium and departures on the reference jobs, and its time on the city.

python scripts/bench_practice.py [premiums] [city]
"""

from pathlib import Path

from bench_city import LEAN, job, median_job, study_for
from bench_common import ROUNDS, header, row, run_parts, shared, timed
from epanet_run import run_epanet
from make_network import CITY

import psdesign

ROOT = Path(__file__).parents[1]


def _at_other_demands(result: psdesign.DesignResult, folder: Path) -> str:
    """The least pressure on level controls, at 90% to 110% of the demand in EPANET 2.2 and 2.3."""
    if not (result.storage and (controls := result.storage.controls)):
        return "–"
    text, least_m = (folder / controls.file).read_text(result.network.encoding), []
    for factor in (0.9, 1.0, 1.1):
        moved = text.replace("[END]", f"[OPTIONS]\nDemand Multiplier {factor}\n[END]")
        (folder / "moved.inp").write_text(moved, result.network.encoding)
        for version in (2.2, 2.3):
            run = run_epanet(folder / "moved.inp", version).after(24 * controls.settling_days)
            least_m.append(run.min_pressure)
    return f"{min(least_m):.1f}"


def premiums(folder: Path) -> None:
    header("job", "annual cost", "premium", "departures", "least pressure (m)", "time (s)")
    bare = {"catalog": shared("catalogs/wide_synthetic.csv"), "time_limit": 40}
    jobs = [(ROOT / f"networks/{name}.toml", {}) for name in ("town", "tower")]
    jobs += [(shared(f"cases/{name}.toml"), {"practice": "good"}) for name in ("pescara", "modena")]
    jobs += [(shared(f"networks/{name}.inp"), bare) for name in ("ky2", "ky4", "van_zyl")]
    for source, arguments in [*jobs, (shared("jobs/village.toml"), {})]:
        out = folder / source.stem
        result, seconds = timed(
            psdesign.optimise,
            source,
            out=out,
            maps=out,
            report=False,
            sensitivity=False,
            **arguments,
        )
        cost, practice = result.annual_cost, result.practice
        premium = f"{practice.premium / (cost - practice.premium):.1%}"
        least = _at_other_demands(result, out)
        row(source.stem, f"{cost:,.0f}", premium, len(practice.departures), least, f"{seconds:.0f}")


def city(folder: Path) -> None:
    first = study_for(folder, CITY)
    second = first.with_name("format-2.toml")
    second.write_text(f"format_version = 2\n{first.read_text()}")
    header("job", "format 1 (s)", "format 2 (s)", "ratio")
    for name, flags in (("the design alone", LEAN), ("the default job", ())):
        rounds = [[job(study, *flags) for study in (first, second)] for _ in range(ROUNDS)]
        old, new = (median_job(each).seconds for each in zip(*rounds, strict=True))
        row(name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}")


if __name__ == "__main__":
    run_parts({"premiums": premiums, "city": city})
