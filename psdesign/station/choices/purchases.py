"""Purchase plans: which of a station's pumps are there in each stage of the demand.

A plan is an option's members with fewer pumps in the earlier stages. Pumps are only ever added.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice, product

import numpy as np

from psdesign.jit import Ints
from psdesign.station.choices.options import NOT_BUILT, StationOptions
from psdesign.station.operation.running import FIXED, MODEL, STANDBY

_MAX_PLANS = 3_000  # for one set of pumps; of more, an even sample is taken


def _chains(last: tuple[int, ...], stages: int) -> Iterator[tuple[tuple[int, ...], ...]]:
    """Every sequence of so many sets of counts that never fall, and that ends in `last`.

    >>> list(_chains((1,), 3))
    [((0,), (0,), (1,)), ((0,), (1,), (1,)), ((1,), (1,), (1,))]
    """
    if stages == 1:
        yield (last,)
        return
    for before in product(*(range(count + 1) for count in last)):
        yield from ((*chain, last) for chain in _chains(before, stages - 1))


@cache
def _counts(last: tuple[int, ...], stages: int) -> Ints:
    """The duty pumps of each plan, [plan, stage, group, kind]."""
    chains = list(islice(_chains(last, stages), 100 * _MAX_PLANS))
    stride = -(-len(chains) // _MAX_PLANS)
    return np.array(chains[::-stride]).reshape(-1, stages, len(last) // 2, 2)


def _with_counts(members: Ints, counts: Ints) -> Ints:
    """`members` with these duty pumps. A standby is bought with the first pump that it backs."""
    plans = np.repeat(members[None, -1:], counts.shape[1], axis=1).repeat(len(counts), axis=0)
    plans[..., FIXED:STANDBY] = counts
    has_duty = counts.sum(axis=-1) > 0
    has_duty[..., 0] = has_duty.any(axis=-1)
    plans[..., STANDBY] *= has_duty
    return plans


def plans_for(options: StationOptions, chosen: Iterable[int]) -> Ints:
    """The members of every plan that ends with the pumps of one of these options."""
    plans, stages = [options.members[:0]], options.members.shape[1]
    for option in (option for option in chosen if option != NOT_BUILT):
        members = options.members[option]
        counts = _counts(tuple(members[-1, :, FIXED:STANDBY].ravel().tolist()), stages)
        owned = [options.catalog.models[m].owned if m >= 0 else 0 for m in members[-1, :, MODEL]]
        is_kept = np.array(owned) > 0  # today's pumps are there from the start
        as_today = counts[:, :, is_kept].sum(axis=-1) == counts[:, -1:, is_kept].sum(axis=-1)
        plans.append(_with_counts(members, counts[as_today.all(axis=(1, 2))]))
    return np.concatenate(plans)


def all_plans(options: StationOptions, offered: Ints, at_most: float) -> Ints | None:
    """Every plan of these plain options; None if there are over `at_most`."""
    stages = options.members.shape[1]
    ways = np.cumprod([1, *(np.arange(stages, stages + 12) / np.arange(1, 13))])  # for n of a kind
    each = ways[options.fixed[offered]] * ways[options.variable[offered]]
    if each.sum() > at_most or each.max(initial=0) > _MAX_PLANS:
        return None
    return plans_for(options, offered.tolist())


def one_later(options: StationOptions, option: int) -> Ints:
    """The members of the plans that buy one of this option's pumps a stage later."""
    plans, now = plans_for(options, [option]), options.members[option, :, :, FIXED:STANDBY]
    fewer = now - plans[..., FIXED:STANDBY]
    return plans[(fewer >= 0).all(axis=(1, 2, 3)) & (fewer.sum(axis=(1, 2, 3)) == 1)]
