"""The design model worked out directly for a star of pipes, with nothing taken from psdesign."""

import itertools
import math

import numpy as np
from support import coefficients


def head_loss(flow_lps, length_m, diameter_mm):
    """Hazen-Williams with C = 120, in feet as EPANET has it."""
    cfs, feet = flow_lps / 28.317, diameter_mm / 304.8
    return 4.727 * length_m * cfs**1.852 / (120**1.852 * feet**4.871)


def lift(source, flow_lps, pressure=20):
    return 110 + pressure + head_loss(flow_lps, *source[1:]) - source[0]


def shaft_kw(pump, flow, speed):
    h0, a, e, f = coefficients(*pump[1:4])
    x, head = flow / speed, speed**2 * h0 - a * flow**2
    eta = 1 - (1 - (e * x - f * x * x)) * speed**-0.1
    allowed = 0.25 - 1e-9 <= x / pump[1] <= 1.5 + 1e-9 and 0.6 <= speed <= 1 + 1e-9
    return 9.80665 * flow / 1000 * head / eta if allowed and min(head, eta) > 0 else math.inf


def electric_kw(pump, fixed, variable, flow, need):
    if flow == 0 or need <= 0:
        return 0.0
    best = math.inf
    for k, n in itertools.product(range(fixed + 1), range(variable + 1)):
        if not k + n:
            continue
        h0, a, *_ = coefficients(*pump[1:4])
        if need >= h0:
            break
        if not n:
            reaches = h0 - a * (flow / k) ** 2 >= need
            power = k * shaft_kw(pump, flow / k, 1) if reaches else math.inf
        else:
            each_fixed = math.sqrt((h0 - need) / a)
            each = (flow - k * each_fixed) / n
            speed = math.sqrt((need + a * each**2) / h0)
            if not k:
                speed = max(speed, 0.6, each / (1.5 * pump[1]))
            power = n * shaft_kw(pump, each, speed) / 0.97
            power += k * shaft_kw(pump, each_fixed, 1) if k else 0
        best = min(best, power / 0.94)
    return best


def capex(pump, fixed, variable, building=10000, drive=(500, 100)):
    best_kw = 9.80665 * pump[1] / 1000 * pump[2] / pump[3]
    drives = variable + 1 if variable else 0
    return (
        building
        + (fixed + variable + 1) * (pump[4] + 1000)
        + drives * (drive[0] + drive[1] * best_kw)
    )


ANNUITY = 0.05 / (1 - 1.05**-20)


def brute_force(sources, demands, prices, pumps, steps, max_duty, **costs):
    """Try every design with every split in every period. Returns the least cost and its design."""
    counts = [(d - n, n) for d in range(1, max_duty + 1) for n in range(d + 1)]
    options = [(None, 0, 0)] + [(pump, *count) for pump in pumps for count in counts]
    splits = np.array(
        [s for s in itertools.product(range(steps + 1), repeat=len(sources)) if sum(s) == steps]
    )
    tables = [
        np.array(
            [
                [
                    [
                        electric_kw(*option, q, lift(source, q))
                        for q in demand * np.arange(steps + 1) / steps
                    ]
                    for demand in demands
                ]
                for option in options
            ]
        )[:, :, splits[:, s]]
        for s, source in enumerate(sources)
    ]
    yearly = [ANNUITY * capex(*option, **costs) if option[0] else 0 for option in options]
    weights = np.array(prices) * 8760 / len(demands)
    cost, picks = min(
        (
            sum(yearly[o] for o in picks)
            + weights @ sum(t[o] for t, o in zip(tables, picks, strict=True)).min(axis=1),
            picks,
        )
        for picks in itertools.product(range(len(options)), repeat=len(sources))
    )
    return cost, [(options[o][0] and options[o][0][0], *options[o][1:]) for o in picks]
