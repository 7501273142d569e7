"""Past offers as the arms of a trial: the control arm, and whether discounts came at random."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.fitting.acceptance import knots_of
from imlib.inputs.answers import PastOffer
from imlib.messages import mention
from imlib.response.chances import WORLDS
from imlib.wording import per_cent

_FALSE_ALARMS = 0.001  # the share of true trials that are refused: low, since a refusal stops a fit
# The whole control arm counts as so many rows of each segment's own: the weight of a uniform prior.
# Without it, a segment in which nobody bought has a rate of exactly 0.
_POOLED_ROWS = 2


def control_rates(control: Sequence[Sequence[PastOffer]], seed: int) -> Array:
    """Draws of the share who buy with no discount, with a column for each of these groups."""
    random = np.random.default_rng([seed, 3])
    sizes = np.array([len(own) for own in control])
    bought = np.array([sum(offer.accepted for offer in own) for own in control])
    everyone, has_rows = _joint_rate(random, bought, sizes), (sizes > 0) & (sizes < sizes.sum())
    # With no buyer, its own or lent, nearly all of a group's draws would be 0. So such a group is
    # lent the rows that hold half a buyer (Atwood, 1996). Likewise where everybody bought.
    is_one_sided = has_rows & ((bought == 0) | (bought == sizes))
    rarer = np.where(bought == 0, everyone, 1 - everyone)
    lent = np.where(is_one_sided, np.maximum(_POOLED_ROWS, 0.5 / rarer), _POOLED_ROWS)
    own = random.beta(bought + lent * everyone, sizes - bought + lent * (1 - everyone))
    rates = np.where(has_rows, own, everyone)
    if is_one_sided.any():  # lent buyers would add up, so groups this small keep their joint rate
        small = has_rows & (sizes <= sizes[is_one_sided].max())
        joint = _joint_rate(random, bought[small], sizes[small])
        rates[:, small] *= joint / (rates[:, small] @ sizes[small] / sizes[small].sum())[:, None]
    return np.minimum(rates, 1 - 1e-6)


def _joint_rate(random: np.random.Generator, bought: Array, sizes: Array) -> Array:
    """Return a column of draws of these groups' rate together, under Jeffreys's prior."""
    return random.beta(bought.sum() + 0.5, (sizes - bought).sum() + 0.5, (WORLDS, 1))


def refuse_falling_rates(by_curve: Sequence[tuple[str, Sequence[PastOffer]]]) -> None:
    """Raise an `InputError` if fewer accepted a higher discount than chance can explain.

    Stage 1 is left out, since its higher probes go to those who refused the lower ones.
    """
    tests = [(*test, name) for name, own in by_curve for test in _comparisons(own)]
    if tests and (worst := min(tests))[0] * len(tests) < _FALSE_ALARMS:
        _, cut, below, above, where, name = worst
        raise InputError(
            f"{where.rpartition(', ')[0] or where}: in curve {name!r}, {per_cent(below)} accepted "
            f"up to a discount of {per_cent(cut)}, but only {per_cent(above)} a higher one. So "
            "the discounts were not given at random, and show no effect; keep the rows of a "
            f"random trial with {mention('where')}, or give the segments that chose the discount "
            f"with {mention('curves')}"
        )


def _comparisons(offers: Sequence[PastOffer]) -> list[tuple[float, float, float, float, str]]:
    """Return a test for each two adjacent ranges of discounts.

    Each has the p-value of the fall, the discount between the ranges, their rates and a row.
    """
    offers = [offer for offer in offers if offer.stage == 2]
    discounts = np.array([offer.discount for offer in offers])
    knots, found = knots_of(discounts), []
    places = knots.searchsorted(discounts) + 1
    sizes = np.bincount(places, minlength=1).cumsum()
    taken = np.bincount(places, [offer.accepted for offer in offers], minlength=1).cumsum()
    for start, cut, end in combinations(range(len(knots) + 1), 3):
        lower, higher = sizes[cut] - sizes[start], sizes[end] - sizes[cut]
        rates = (taken[cut] - taken[start]) / lower, (taken[end] - taken[cut]) / higher
        # Anscombe's arcsine transform, whose variance is nearly even, also for few answers.
        gap = np.arcsin(np.sqrt((rates[0] * lower + 3 / 8) / (lower + 3 / 4))) - np.arcsin(
            np.sqrt((rates[1] * higher + 3 / 8) / (higher + 3 / 4))
        )
        chance = ndtr(-2 * gap / np.sqrt(1 / lower + 1 / higher)) if rates[0] > rates[1] else 1
        found.append((float(chance), float(knots[cut - 1]), *rates, offers[0].where))
    return found
