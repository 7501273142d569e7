"""Refuses a feature that tells too well who bought, since it was then recorded after the offer.

A model that saw it would forecast the past perfectly, and the future not at all. A feature that
goes with the arm instead is found by `imlib.fitting.balance`.
"""

import numpy as np
from scipy.special import pdtr
from scipy.stats import rankdata

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.features import Features
from imlib.messages import mention

_TOO_GOOD = 0.98  # the area under the ROC curve. Good models of buying have about 0.8
_FEWEST = 10  # buyers and others, below which an area says nothing
_SLIPS = 0.02  # the share of a leak's rows that may be wrong
# An honest feature may make a rate so many times lower: than that of all other users, and than that
# at its next values. With these, `benchmarks/designs.py` asks about under one honest table in 50.
_STRONGEST, _STEEPEST, _FALSE_ALARM = 10, 5, 0.001


def refuse_leaks(features: Features, rows: Array, has_offer: Array, bought: Array) -> None:
    """Raise an `InputError` if a feature gives away who bought, in all arms or in one.

    `rows` has each past user's row among the features.
    """
    arms = {"": has_offer | True, " with an offer": has_offer, " with no offer": ~has_offer}
    for title, column in zip(features.titles, features.values[rows].T, strict=True):
        # A gap may stand for either end, as the days since an order do for one who has none.
        for end in (-np.inf, np.inf)[: 1 + bool(np.isnan(column).any())]:
            values = np.where(np.isnan(column), end, column)
            for arm, own in arms.items() if title not in features.known_before else ():
                if sign := _sign_of_a_leak(values[own], bought[own]):
                    raise InputError(
                        f"{features.name}: column {quoted(title)} tells who bought{arm} {sign}. "
                        "If it was recorded after the offers went out, leave it out with "
                        f"{mention('ignore', f'features:{title}')}. If not, give "
                        f"{mention('known_before', title)}"
                    )


def _sign_of_a_leak(values: Array, bought: Array) -> str | None:
    buyers, others = int(bought.sum()), int((~bought).sum())
    if min(buyers, others) < _FEWEST:
        return None
    area = (rankdata(values)[bought].mean() - (buyers + 1) / 2) / others
    if max(area, 1 - area) > _TOO_GOOD:
        return "almost without fail"
    for end in (values, -values):
        if _is_nearly_free_of(end, bought, is_a_step=True):
            return "too well: nearly all buyers have something that many others lack"
        if _is_nearly_free_of(end, ~bought, is_a_step=False):
            return "too well: nearly all who have some of its values bought"
    return None


def _is_nearly_free_of(values: Array, is_meant: Array, is_a_step: bool) -> bool:
    """Whether the users below some value have next to none who are meant, beyond any honest tie.

    The test is Poisson's, of so few against the fewest that an honest feature would give. Buying
    honestly fades to nothing at one end of a feature such as past spend, but a leak ends it at
    once. So with `is_a_step`, the users below are set against as many again at the next values.
    """
    codes = np.unique(values, return_inverse=True)[1]
    users_up_to, meant_up_to = np.bincount(codes).cumsum(), np.bincount(codes, is_meant).cumsum()
    below, meant = users_up_to[:-1], meant_up_to[:-1]

    def if_like_those_up_to(last: Array | int) -> Array:
        return below * (meant_up_to[last] - meant) / (users_up_to[last] - below)

    if_alike = if_like_those_up_to(-1)
    if_honest = if_alike / _STRONGEST
    if is_a_step:
        if_honest = if_like_those_up_to(users_up_to[:-1].searchsorted(2 * below)) / _STEEPEST
    is_clean = (below >= _FEWEST) & (meant <= _SLIPS * np.minimum(if_alike, is_meant.sum()))
    return bool((pdtr(meant[is_clean], if_honest[is_clean]) < _FALSE_ALARM).any())
