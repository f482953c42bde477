"""Writes a synthetic pump catalog. No maker sells these pumps, and the prices are made up.

python scripts/make_catalog.py catalogs/pumps.csv
python scripts/make_catalog.py large.csv --models 240 --flows 5 1200 --heads 10 220
python scripts/make_catalog.py catalogs/datasheets.csv --datasheets --models 96
"""

import argparse
from pathlib import Path

import numpy as np


def catalog(
    models: int = 67,
    flows_lps: tuple[float, float] = (5, 130),
    heads_m: tuple[float, float] = (16, 85),
    seed: int = 1,
) -> str:
    """Best-efficiency points on a logarithmic grid, with efficiency and price growing with size."""
    rng = np.random.default_rng(seed)
    levels = round(np.sqrt(models * 0.7))
    grid = [
        (flow, head)
        for flow in np.geomspace(*flows_lps, -(-models // levels))
        for head in np.geomspace(*heads_m, levels)
    ]
    lines = ["model,H0,A,E,F,price,NPSHr (m),note"]
    for flow, head in grid[-models:]:
        name = f"SYN-{flow:.3g}-{head:.3g}" if flow < 1000 else f"SYN-{flow:.0f}-{head:.3g}"
        flow, head = flow * rng.uniform(0.96, 1.04), head * rng.uniform(0.96, 1.04)
        best = 0.90 - 0.36 * flow**-0.32 - 0.015 * abs(np.log(head / 40)) + rng.normal(0, 0.012)
        h0 = head * rng.uniform(1.2, 1.4)
        shaft_kw = 9.81 * flow / 1000 * head / best
        price = (1150 + 720 * shaft_kw**0.68) * rng.uniform(0.92, 1.08)
        npsh = 1.2 + 0.9 * flow**0.33
        terms = (h0, (h0 - head) / flow**2, 2 * best / flow, best / flow**2)
        numbers = ",".join(f"{term:.6g}" for term in terms)
        lines.append(f"{name},{numbers},{round(price, -1):.0f},{npsh:.1f},synthetic")
    return "\n".join(lines) + "\n"


def datasheets(
    curves: int = 96,
    flows_lps: tuple[float, float] = (5, 130),
    heads_m: tuple[float, float] = (16, 85),
    seed: int = 1,
) -> str:
    """The same range as measured points: casings with four impellers each, some of which droop."""
    rng = np.random.default_rng(seed)
    levels = round(np.sqrt(curves / 4 * 0.7))
    grid = [
        (flow, head)
        for flow in np.geomspace(1.15 * flows_lps[0], flows_lps[1], -(-curves // 4 // levels))
        for head in np.geomspace(1.5 * heads_m[0], heads_m[1], levels)
    ]
    lines = [
        "Synthetic pumps and prices: no maker sells these",
        "model,speed (rpm),impeller (mm),flow (L/s),head (m),efficiency (%),NPSHr (m),price",
    ]
    for number, (flow, head) in enumerate(grid[-curves // 4 :], 1):
        rpm = 2900 if 2900 * np.sqrt(flow / 1000) / head**0.75 < 45 else 1450
        full_mm = 5 * round(84_600 * np.sqrt(head) / rpm / 5)
        best = 0.90 - 0.36 * flow**-0.32 + rng.normal(0, 0.012)
        price = (1150 + 720 * (9.81e-3 * flow * head / best) ** 0.68) * rng.uniform(0.92, 1.08)
        rise, hump = rng.uniform(0.15, 0.3), rng.choice([0, 0, 0.22])
        for mm in (round(full_mm * share) for share in (1, 0.93, 0.86, 0.8)):
            trim = mm / full_mm
            for x in (0, 0.25, 0.5, 0.75, 1, 1.2, 1.4):
                point = (
                    f"{flow * trim * x:.2f}",
                    f"{head * trim**2 * (1 + rise * (1 - x**2.4) + hump * x * (1 - x)):.2f}",
                    f"{100 * (best - 0.2 * (1 - trim)) * (1 - abs(1 - x) ** 2.2):.1f}",
                    f"{(1.2 + 0.9 * flow**0.33) * (0.55 + 0.45 * x**3):.1f}" if x > 0.3 else "",
                )
                lines.append(f"SYN-D{number},{rpm},{mm},{','.join(point)},{round(price, -1):.0f}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--models", type=int, default=67)
    parser.add_argument("--flows", type=float, nargs=2, default=(5, 130), metavar="L/S")
    parser.add_argument("--heads", type=float, nargs=2, default=(16, 85), metavar="M")
    parser.add_argument("--datasheets", action="store_true", help="points, with trims")
    args = parser.parse_args()
    make = datasheets if args.datasheets else catalog
    args.file.write_text(make(args.models, args.flows, args.heads), newline="\n")
