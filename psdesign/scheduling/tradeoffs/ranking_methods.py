"""Ranking alternatives: the fuzzy compromise, fuzzy TOPSIS, AHP weights, and how firm a winner is.

A table has a row for each alternative and a column for each criterion.
"""

from collections.abc import Callable

import numpy as np

from psdesign.jit import Flags, Floats

# Saaty's mean consistency index of random judgements, by the number of criteria.
_RANDOM_INDEX = (0, 0, 0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45)
WEIGHT_SPREAD = 0.25
_WEIGHT_DRAWS = 1000

Scorer = Callable[[Floats], Floats]
"""From weights that add up to 1, to each alternative's score. The higher the better."""


def fuzzy_compromise(table: Floats, maximised: Flags) -> Scorer:
    """A scorer by weighted membership, which is 0 at a criterion's worst and 1 at its best.

    Membership is 1 where all the alternatives are alike.

    >>> scorer = fuzzy_compromise(np.array([[1.0, 9], [2, 3], [5, 1]]), np.zeros(2, bool))
    >>> scorer(np.full(2, 0.5)).round(3)
    array([0.286, 0.429, 0.286])
    """
    gains = np.where(maximised, table, -table)
    span = np.ptp(gains, axis=0)
    membership = np.where(span > 0, (gains - gains.min(axis=0)) / np.where(span > 0, span, 1), 1.0)
    return lambda weights: membership @ weights / (membership @ weights).sum()


def fuzzy_topsis(table: Floats, maximised: Flags, negligible: Floats) -> Scorer:
    """Chen's closeness, for triangular numbers along the table's third axis.

    Each value is scaled by the best of its criterion. That ratio means nothing at or below zero, so
    a criterion is first lifted to start at zero if it goes under, and then by what is negligible.
    """
    table = table - np.minimum(table.min(axis=(0, 2), keepdims=True), 0) + negligible[:, None]
    table = table + (table.min(axis=(0, 2), keepdims=True) <= 0) * (
        0.01 * table.max(axis=(0, 2), keepdims=True) + 1e-12
    )
    highest, lowest = table.max(axis=(0, 2), keepdims=True), table.min(axis=(0, 2), keepdims=True)
    scaled = np.where(maximised[:, None], table / highest, lowest / table)

    def closeness(weights: Floats) -> Floats:
        weighted = scaled * weights[:, None]
        to_ideal, to_worst = (
            np.sqrt(((weighted - end) ** 2).mean(axis=2)).sum(axis=1) for end in (1, 0)
        )
        return np.asarray(to_worst / (to_worst + to_ideal))

    return closeness


def ahp_weights(judgements: Floats) -> tuple[Floats, float]:
    """The principal eigenvector of a reciprocal matrix, and its consistency ratio."""
    size = len(judgements)
    values, vectors = np.linalg.eig(judgements)
    weights = np.abs(vectors[:, values.real.argmax()].real)
    ratio = (values.real.max() - size) / (size - 1) / _RANDOM_INDEX[size] if size > 2 else 0.0
    return weights / weights.sum(), max(float(ratio), 0.0)


def win_shares(scorer: Scorer, weights: Floats) -> Floats:
    """How often each alternative is first when every weight moves at random by up to a quarter."""
    drawn = weights * np.random.default_rng(0).uniform(
        1 - WEIGHT_SPREAD, 1 + WEIGHT_SPREAD, (_WEIGHT_DRAWS, len(weights))
    )
    winners = [scorer(draw / draw.sum()).argmax() for draw in drawn]
    return np.bincount(winners, minlength=len(scorer(weights))) / _WEIGHT_DRAWS


def firm_range(scorer: Scorer, weights: Floats, criterion: int) -> tuple[float, float]:
    """The min and max weight of a criterion between which the winner stays first.

    The other weights keep their proportions.
    """
    winner, others = (
        scorer(weights).argmax(),
        np.where(np.arange(len(weights)) == criterion, 0, weights),
    )
    if not others.any():
        return 0.0, 1.0
    ends = []
    for end in (0.0, 1.0):
        last_winning = weights[criterion]
        for weight in np.linspace(last_winning, end, 201):
            moved = others / others.sum() * (1 - weight)
            moved[criterion] = weight
            if (scores := scorer(moved))[winner] < scores.max() - 1e-12:
                break
            last_winning = weight
        ends.append(round(float(last_winning), 4))
    return ends[0], ends[1]
