"""What each user of a trial spent in its period, and what their earlier orders foretold of that."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.fitting.effect import Trial
from imlib.fitting.intervals import Bounded
from imlib.inputs.orders import Orders, Sales
from imlib.model.shopping import nodes_of_buyers, refuse_other_ids
from imlib.model.users import KnownUsers
from imlib.texts import Texts

_HALF_LIFE = 60  # days, of what counts as recent: about a campaign's own length
_OUTCOMES = ("orders", "revenues", "discounts", "codes", "first days")


@dataclass(frozen=True)
class Takings:
    """Each node's orders in a trial, net of refunds. `earlier` has covariates from before it."""

    orders: Array
    revenues: Array  # before discounts
    discounts: Array
    codes: Array  # orders that had one
    first_days: Array  # of those who ordered
    earlier: list[Array]

    @classmethod
    def of(cls, orders: Orders, users: KnownUsers, starts: Array, ends: Array) -> "Takings":
        """Return each node's takings from its day in `starts` until before its day in `ends`.

        Only orders from before everyone's start foretell, since word of mouth may move later ones.
        """
        first, usual_end = int(starts.min()), int(np.median(ends))
        apart = np.flatnonzero((starts != first) | (ends != usual_end))
        buyers = orders.summed(lambda sales: {}).users
        refuse_other_ids(orders.name, buyers, users)
        nodes = nodes_of_buyers(users, buyers)
        is_apart = np.isin(nodes, apart)
        listed: Texts = buyers.take(np.flatnonzero(is_apart))
        since, until = (
            np.append(own[nodes[is_apart]], usual)
            for own, usual in ((starts, first), (ends, usual_end))
        )

        def columns(sales: Sales) -> Mapping[str, Array]:
            rows = listed.rows_of(sales.users)[sales.user_of]
            counts = sales.is_kept & (sales.days >= since[rows]) & (sales.days < until[rows])
            is_past = sales.is_kept & (sales.days < first)
            recent = is_past * 0.5 ** (np.abs(first - sales.days) / _HALF_LIFE)
            return {
                "orders": counts,
                "revenues": counts * sales.revenues,
                "discounts": counts * sales.discounts,
                "codes": counts & sales.has_code,
                "first days": sales.first_of(counts) * sales.days,
                "past orders": is_past,
                "past revenues": is_past * sales.revenues,
                "recent orders": recent,
                "recent revenues": recent * sales.revenues,
            }

        sums, known = orders.summed(columns).columns, nodes[nodes >= 0]
        by_node = {
            n: np.bincount(known, own[nodes >= 0], len(users)) * 1.0 for n, own in sums.items()
        }
        by_node["first days"][known] = sums["first days"][
            nodes >= 0
        ]  # an id may have two spellings
        count, revenues, discounts, codes, days = map(by_node.pop, _OUTCOMES)
        lengths = np.maximum(ends - starts, 0).astype(np.float64)
        basket = by_node["past revenues"] / np.maximum(by_node["past orders"], 1)
        earlier = [lengths * own for own in (1, basket, *by_node.values())]
        return cls(count, revenues, discounts, codes, days, earlier)

    @property
    def buyers(self) -> Array:
        return np.flatnonzero(self.orders)

    def effect(self, trial: Trial, outcome: Array, seed: int = 0) -> Bounded:
        """Return the trial's effects on an outcome by node, such as revenue less discounts."""
        return Bounded(trial.effects_on(outcome, self.earlier, seed), float(np.abs(outcome).sum()))
