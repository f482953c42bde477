"""Money over time."""

from collections.abc import Sequence
from itertools import pairwise


def annuity_factor(rate: float, years: float) -> float:
    """Fa = r / (1 − (1 + r)^−N), the yearly payment on a capital of 1; 1/N at no interest.

    >>> round(annuity_factor(0.05, 20), 4), annuity_factor(0, 20)
    (0.0802, 0.05)
    """
    return 1 / years if abs(rate) < 1e-9 else float(rate / (1 - (1 + rate) ** -years))


def levelising_factor(rate: float, escalation: float, years: float) -> float:
    """The even yearly payment worth as much as one that is 1 in the first year and then grows.

    Payments fall at the ends of years.

    >>> round(levelising_factor(0, 0.1, 2), 3), levelising_factor(0.05, 0, 20)
    (1.05, 1.0)
    """
    if escalation == 0:
        return 1.0
    net_rate = (1 + rate) / (1 + escalation) - 1
    return annuity_factor(rate, years) / annuity_factor(net_rate, years) / (1 + escalation)


def present_values(rate: float, escalation: float, years: Sequence[float]) -> list[float]:
    """What a payment is worth today that is 1 in the first year, between each two of `years`.

    >>> [round(value, 3) for value in present_values(0.1, 0, [0, 1, 3])]
    [0.909, 1.578]
    """
    until = [
        levelising_factor(rate, escalation, year) / annuity_factor(rate, year) if year else 0.0
        for year in years
    ]
    return [end - start for start, end in pairwise(until)]
