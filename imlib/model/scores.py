"""Each user's own curve and organic rate, from the scores of an uplift model."""

from dataclasses import dataclass, field

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph
from imlib.inputs.score_table import ScoreTable
from imlib.model.chances import Groups
from imlib.model.money import FULL
from imlib.model.users import KnownUsers

_MOST_GROUPS = 2048  # of organic rates. More are rounded, to steps of half a per cent
_GROUP_STEP = 0.005
_MOST_ARCS_FOR_ECHOES = 1 << 24
_SWEEPS = 6
_LEAST_OWN = 0.02  # of those who buy anyway. Word of mouth must start from someone


@dataclass(frozen=True, eq=False)
class Scores:
    """`curves` has a row for each position of the neighbourhood, and a column for each knot."""

    table: ScoreTable | None  # None in a copy that travels to the executors
    knots: Array  # discounts, from 0
    curves: Array
    typical: Array  # the curve of a user who has no score
    is_put_off: Array  # by position: whether every offer would make them less likely to buy
    anyway: Array  # by node, the chance of buying with no offer
    is_fitted: bool
    _organic: dict[float, tuple[float, Groups]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: ScoreTable, users: KnownUsers, near: Array) -> "Scores":
        """`near` holds the nodes of the neighbourhood.

        Other users' scores count only as organic.
        """
        nodes = users.nodes_of(table.users)
        if nodes.max() < 0:
            raise InputError(
                f"{table.name}: user {quoted(table.users[0])} is no contact and not in the graph, "
                "nor is anyone else of this table"
            )
        chances, nodes = table.chances[nodes >= 0], nodes[nodes >= 0]
        order = np.argsort(nodes)  # so that sums do not depend on the order of the rows
        chances, nodes = chances[order], nodes[order]
        none = chances[:, :1]
        added = (chances - none) / np.maximum(1 - none, 1e-12)
        own = np.maximum.accumulate(np.maximum(added, 0), axis=1)
        typical = own.mean(axis=0)
        rows = nodes.searchsorted(near).clip(max=len(nodes) - 1)
        is_scored = nodes[rows] == near
        anyway = np.full(len(users), none.mean())
        anyway[nodes] = none[:, 0]
        return cls(
            table=table,
            knots=table.discounts,
            curves=np.where(is_scored[:, None], own[rows], typical),
            typical=typical,
            is_put_off=is_scored & (added[:, 1:].max(axis=1) < 0)[rows],
            anyway=anyway,
            is_fitted=table.is_fitted,
        )

    @property
    def points(self) -> list[tuple[float, float]]:
        """Those of the typical curve."""
        return [*zip(self.knots.tolist(), self.typical.tolist(), strict=True)][1:]

    def keenness(self, positions: Array, amounts: Array) -> Array:
        """Each user's own chance at that amount, as a multiple of the typical one."""
        discounts, knots = np.maximum(amounts, 1) / FULL, self.knots
        right = knots.searchsorted(discounts).clip(1, len(knots) - 1)
        part = np.minimum((discounts - knots[right - 1]) / (knots[right] - knots[right - 1]), 1)
        own = self.curves[positions, right - 1] * (1 - part) + self.curves[positions, right] * part
        typical = self.typical[right - 1] * (1 - part) + self.typical[right] * part
        return np.divide(own, typical, out=np.ones(len(own)), where=typical > 0)

    def organic(self, graph: Graph, customers: Array, influence: float) -> tuple[float, Groups]:
        """The mean of the users' own organic rates, and how each stands to it."""
        if influence not in self._organic:
            buying = self.anyway.copy()
            buying[customers] = 0
            rates = _less_word_of_mouth(buying, graph, influence) if influence else buying
            rates[customers] = 0
            mean = float(rates.sum()) / max(1, len(rates) - len(customers))
            self._organic[influence] = round(mean, 12), _grouped(rates / (mean or 1))
        return self._organic[influence]


def _less_word_of_mouth(buying: Array, graph: Graph, influence: float) -> Array:
    """The organic rates under which about these shares buy, once their influence has spread."""
    count, escaping, arcs = graph.num_nodes, np.zeros(len(buying)), []
    for sources, targets, chances in arcs_from(graph, np.arange(count)):
        chances = np.minimum(chances * influence, 1)
        escaping += np.bincount(
            targets, np.log1p(-0.999999 * chances * buying[sources]), len(buying)
        )
        if graph.num_arcs <= _MOST_ARCS_FOR_ECHOES:
            arcs.append((sources, targets, chances))
    rates = 1 - (1 - buying) * np.exp(-np.maximum(escaping, -30))
    # Some are won by friends more often than their score says. The others make up for them.
    own = np.maximum(rates, _LEAST_OWN * buying)
    if arcs:
        return _levelled(own, buying, *map(np.concatenate, zip(*arcs, strict=True)))
    return own * min(1, max(rates.sum(), _LEAST_OWN * buying.sum()) / max(own.sum(), 1e-300))


def _levelled(rates: Array, buying: Array, sources: Array, targets: Array, chances: Array) -> Array:
    """The rates, scaled until as many buy in all as `buying` says.

    A friend who bought because of a user cannot also have won them. So each arc carries the chance
    that its source buys without its target's help, as in belief propagation.
    """
    from scipy.sparse import csr_matrix  # slow to load

    count = len(buying)
    numbers = csr_matrix((np.arange(1, len(sources) + 1), (sources, targets)), (count, count))
    back = np.asarray(numbers[targets, sources]).ravel()  # the reverse arc's number, or 0
    has_friends, carried = np.bincount(targets, minlength=count) > 0, buying[sources]
    for _ in range(_SWEEPS):
        missing = np.log1p(-0.999999 * chances * carried)
        escaping = np.bincount(targets, missing, count)
        shortfall = buying.sum() - (1 - (1 - rates) * np.exp(escaping)).sum()
        factor = 1 + shortfall / max(rates[has_friends].sum(), 1e-300)
        rates = np.where(has_friends, (rates * factor).clip(_LEAST_OWN * buying, buying), rates)
        carried = 1 - (1 - rates[sources]) * np.exp(escaping[sources] - np.append(0, missing)[back])
    return rates


def _grouped(ratios: Array) -> Groups:
    distinct, groups = np.unique(ratios.round(9), return_inverse=True)
    if len(distinct) > _MOST_GROUPS:
        steps = np.round(np.log(np.maximum(ratios, 1e-3)) / _GROUP_STEP)
        groups = np.unique(steps, return_inverse=True)[1]
        distinct = np.bincount(groups, ratios) / np.bincount(groups)
    return Groups(distinct[None, :], groups.astype(np.int32)) if len(distinct) > 1 else Groups()
