"""Estimates what a campaign caused, word of mouth included, from the offers that were withheld.

A user's adoption is regressed on their exposure to the offers that were sent: their own, and others
along walks of the graph, which fade at a rate that is fitted too. The instruments are the holdout's
coins, centred on their known chance, so nothing that the plan assumed can bias the fit. Only the
arcs' relative strengths are taken from the graph. The error is summed over offers, which are the
units that were randomized.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.fitting.redrawing import redrawn
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph
from imlib.model.ledger import Ledger
from imlib.model.offers import Fate

FEWEST_IN_AN_ARM = 10  # below it, the offers' own scatter says nothing of the error

_HOPS = 8
_FITS = 6
_SLOWEST_FADING = 0.85  # of a hop's exposure that the next may have; a real cascade saturates
_KEPT_ARCS = 1 << 24  # a larger graph is read again for every hop


@dataclass(frozen=True)
class Effect:
    mean: float
    variance: float
    freedom: float  # of the variance, by Satterthwaite's rule


class Effects(NamedTuple):
    whole: Effect
    direct: Effect  # on those who had an offer, which is known far more closely
    by_chance: Array  # draws of the direct effect's estimate, if offers caused nothing


class _ArcProduct:
    """Multiplies vectors over all users by the arcs' probabilities."""

    def __init__(self, graph: Graph, customers: Array) -> None:
        self._graph, self._customers = graph, customers

    def _parts(self) -> Iterable[tuple[Array, Array, Array]]:
        return self._kept if self._graph.num_arcs <= _KEPT_ARCS else self._read()

    def _read(self) -> Iterable[tuple[Array, Array, Array]]:
        return arcs_from(self._graph, np.arange(self._graph.num_nodes))

    @cached_property
    def _kept(self) -> list[tuple[Array, Array, Array]]:
        return list(self._read())

    @cached_property
    def _even(self) -> Array | None:
        """Under α = 0 the graph holds no strengths, so they are those of any other α."""
        if self._graph.facts.rule.alpha != 0:
            return None
        counts = (np.bincount(part[1], minlength=self._graph.num_nodes) for part in self._parts())
        return 1 / np.maximum(sum(counts), 1)

    def along(self, vector: Array, is_backward: bool = False, power: int = 1) -> Array:
        found = np.zeros(len(vector))
        for sources, targets, chances in self._parts():
            strengths = (chances if self._even is None else self._even[targets]) ** power
            ends = (sources, targets) if is_backward else (targets, sources)
            found += np.bincount(ends[0], strengths * vector[ends[1]], len(vector))
        found[self._customers] = 0
        return found


class Trial:
    """Offers to adopt, each sent by a coin with its own chance, among `count` users."""

    def __init__(
        self,
        graph: Graph,
        count: int,
        customers: Array,
        nodes: Array,
        is_sent: Array,
        sending: Array,
        strata: Array | None = None,
    ) -> None:
        self._nodes, self._count, self._customers = nodes, count, customers
        self._influence = _ArcProduct(graph, customers)
        self._is_sent, self._sending, self._strata = is_sent, sending, strata
        self.withheld = self._nodes[~self._is_sent]
        self.sent = self._nodes[self._is_sent]
        self.is_randomized = bool((self._sending < 1).any())
        self.arms = len(self.withheld), int(np.count_nonzero(self._is_sent & (self._sending < 1)))

    @classmethod
    def of(cls, ledger: Ledger) -> "Trial":
        """A campaign's stage 2 offers."""
        problem, offers = ledger.problem, ledger.offers.take(ledger.offers.stages == 2)
        return cls(
            *(problem.graph, len(problem.users), problem.audience.customers),
            problem.neighbourhood.nodes[offers.positions],
            offers.fates != Fate.WITHHELD,
            1 - np.array([0, *ledger.holdouts])[offers.rounds],
        )

    def _by_user(self, per_offer: Array) -> Array:
        found = np.bincount(self._nodes, per_offer, self._count).astype(np.float64)
        found[self._customers] = 0
        return found

    @cached_property
    def _hops(self) -> Array:
        hops = [self._by_user(self._is_sent)]
        while len(hops) <= _HOPS:
            hops.append(self._influence.along(hops[-1]))
        return np.array(hops)

    @cached_property
    def _evening(self) -> Array:
        """Weights that let each offer count as much as it reaches, whatever its own strength."""
        users = np.ones(self._count)
        users[self._customers] = 0
        reach, squares = (
            self._influence.along(users, True, power)[self._nodes] for power in (1, 2)
        )
        return np.divide(reach, squares, out=np.zeros(len(reach)), where=squares > 0)

    @cached_property
    def _instruments(self) -> Array:
        coins = self._is_sent - self._sending
        friends = self._influence.along(self._by_user(coins * self._evening))
        return np.array([self._by_user(coins), friends])

    @cached_property
    def _controls(self) -> Array:
        """They only sharpen the fit: who was near an offer, sent or not."""
        planned, users = self._by_user(self._sending), np.ones(self._count)
        users[self._customers] = 0
        along = self._influence.along
        return np.array([users, along(users), planned, along(planned)])

    def effects(self, adopters: Array, worth: Array | None = None, seed: int = 0) -> Effects:
        """On the number of these adopters, or on their `worth`, which is by node."""
        scale = np.ones(self._count) if worth is None else worth
        outcome = np.zeros(self._count)
        outcome[adopters] = scale[adopters]
        if self._strata is not None:  # they differ in how many buy, which only adds to the error
            means = np.bincount(self._strata, outcome[self._nodes]) / np.bincount(self._strata)
            outcome[self._nodes] -= means[self._strata]
        controls = self._controls * scale
        solver = np.linalg.pinv(controls @ controls.T, hermitian=True)

        def residual(rows: Array) -> Array:
            return rows - (rows @ controls.T) @ solver @ controls

        instruments, totals = residual(self._instruments), self._hops @ scale
        moments, observed = instruments @ (self._hops * scale).T, instruments @ outcome
        growth = max((totals[-1] / totals[1]) ** (1 / (_HOPS - 1)), 1e-9) if totals[1] else 1.0
        hops, fading = np.arange(_HOPS + 1), 0.0

        def linearized(fading: float) -> tuple[Array, Array, Array]:
            shapes = np.array([fading**hops, hops * fading ** np.maximum(hops - 1, 0)])
            inverse = np.linalg.pinv(moments @ shapes.T)
            return shapes, inverse, inverse @ observed

        for _ in range(_FITS):  # Gauss-Newton, on an offer's own effect and the rate of fading
            shapes, inverse, sizes = linearized(fading)
            step = sizes[1] / sizes[0] if sizes[0] > 0 else -fading
            fading = float(np.clip(fading + step, 0, _SLOWEST_FADING / growth))
        errors = residual(outcome - scale * (sizes @ shapes @ self._hops))
        nearby = self._evening * self._influence.along(errors, True)[self._nodes]
        scores = inverse @ np.array([errors[self._nodes], nearby])
        # The total is convex in the fading, so a noisy fit would inflate it. It is taken along the
        # tangent at one standard error less.
        doubt = (
            self._with_error(0, scores[1]).variance ** 0.5 / sizes[0] if sizes[0] > 0 else fading
        )
        tangent, _, along = linearized(max(0.0, fading - doubt))
        whole = self._with_error(along @ tangent @ totals, shapes @ totals @ scores)
        per_moment = 1 / moments[0, 0] if moments[0, 0] else 0.0
        errors = residual(outcome - scale * observed[0] * per_moment * self._hops[0])
        scaling = totals[0] * per_moment
        direct = self._with_error(scaling * observed[0], scaling * errors[self._nodes])
        draws = redrawn(residual(outcome)[self._nodes], self._sending, seed)
        return Effects(whole, direct, scaling * draws)

    def _with_error(self, mean: float, scores: Array) -> Effect:
        """`scores` holds how much each offer's coin moves the mean."""
        squares = ((self._is_sent - self._sending) * scores) ** 2
        freedom = 2 * squares.sum() ** 2 / (squares**2).sum() if squares.any() else 1.0
        return Effect(float(mean), float(squares.sum()), float(freedom))
