"""What each stage of the demand weighs in the annual cost. A study with no stages has one."""

from typing import NamedTuple

from psdesign.economics import annuity_factor, present_values
from psdesign.inputs.study.keys import EconomicsKeys
from psdesign.inputs.study.reader import Study


class StageTerms(NamedTuple):
    """One stage's years, and what turns its payments into their part of the annual cost."""

    year: int
    until_year: float
    factor: float  # on the demand
    weight: float  # of a cost that recurs in each of its years; the stages' weights add up to 1
    energy_factor: float  # from its energy cost at today's prices to the levelised cost
    purchase_factor: float  # of a sum that is spent at its start


def stage_terms(study: Study, economics: EconomicsKeys | None = None) -> list[StageTerms]:
    """On the study's own economics, unless others are given."""
    economics, stages = economics or study.keys.economics, study.stages
    rate, years = economics.interest_rate, [*(s.year for s in stages), economics.lifetime_years]
    level, rising = (present_values(rate, rise, years) for rise in (0, economics.energy_escalation))
    annuity = annuity_factor(rate, economics.lifetime_years)
    return [
        StageTerms(
            stage.year,
            years[k + 1],
            stage.factor,
            level[k] / sum(level),
            rising[k] / level[k],
            annuity / (1 + rate) ** stage.year,
        )
        for k, stage in enumerate(stages)
    ]
