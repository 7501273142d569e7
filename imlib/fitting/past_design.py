"""The design of a past test, from its own columns, its segments and its users' features."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.fitting.acceptance import knots_of
from imlib.fitting.balance import goes_with_the_arm, refuse_imbalance
from imlib.fitting.design import Design, codes_of, combined
from imlib.inputs.answers import PastOffers
from imlib.inputs.features import Features
from imlib.messages import mention
from imlib.request.curves import curve_name
from imlib.request.terms import Terms

_ALIKE = 0.1  # strata whose shares of each arm round to the same tenths are fitted as one
_PURCHASES_THAT_SPAN_A_PERIOD = 20  # in the control arm. The last then falls 5 % short of its end


def design_of(
    past: PastOffers, segments: Mapping[str, str], features: Features | None
) -> Design | None:
    """Return the design of the stage 2 offers, if any. Segments and rounds are always strata."""
    rows = np.flatnonzero([offer.stage == 2 for offer in past.offers])
    if not len(rows):
        return None
    offers = [past.offers[row] for row in rows.tolist()]
    discounts = np.array([offer.discount for offer in offers])
    arms = np.where(
        discounts > 0, 1 + knots_of(discounts[discounts > 0]).searchsorted(discounts), 0
    )
    tables = [past.columns.take(rows)]
    if features:
        row_of = {user: row for row, user in enumerate(features.users)}
        tables.append(features.columns.take(np.array([row_of.get(o.user, -1) for o in offers])))
    names = pa.array([curve_name(segments.get(offer.user) or offer.curve) for offer in offers])
    unasked = {"segment": codes_of(names), "round": past.rounds[rows]}
    design = Design.of(arms, tables, [*unasked.values()])
    refuse_imbalance(design, tables)
    for what, codes in unasked.items():
        if design.has_clusters and goes_with_the_arm(design, codes):
            raise InputError(
                f"{past.columns.name}: a cluster's arm goes with the {what} of most of its users, "
                f"beyond chance. Some clusters have several {what}s, so these cannot be the "
                "strata. Add a column `stratum`, with the group within which each cluster was dealt"
            )
    return design


def period_of(past: PastOffers) -> tuple[float | None, str]:
    """Over how many days the test's rates were seen, if its dates tell, and a note that says so.

    The shorter the period, the more of those who buy anyway will use a coupon. So in doubt it is
    the shortest that is likely, which is a coupon's life.
    """
    dated = [offer for offer in past.offers if offer.delay is not None]
    span = max((offer.delay or 0 for offer in dated), default=0) + 1
    if sum(not offer.discount for offer in dated) < _PURCHASES_THAT_SPAN_A_PERIOD:
        span = max(span, Terms().valid_days)
    note = (
        f"The test is taken to have run for {span:,.0f} days. If it did not, give "
        f"{mention('days')}."
    )
    return (float(span) if past.start else None), note


def blocks_of(design: Design) -> Array:
    """For each user, a number that is shared by the strata which deal the arms alike."""
    shares = [design.means(design.arms == arm) for arm in np.unique(design.arms)]
    return combined(design.are_comparable, *(np.round(each / _ALIKE) for each in shares))


def cluster_inflation(design: Design, bought: Array) -> float:
    """Return how many times as large the standard error is as if users were assigned singly."""
    cells = combined(design.strata, design.arms)
    errors = bought - (np.bincount(cells, bought) / np.bincount(cells))[cells]
    count = len(design.firsts)
    together = (
        (np.bincount(design.units, errors) ** 2).sum() * count / max(1, count - cells.max() - 1)
    )
    return max(1.0, float(np.sqrt(together / max((errors**2).sum(), 1e-12))))
