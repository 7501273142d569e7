"""Estimates what a campaign caused, word of mouth included, from the offers that were withheld.

A user's adoption is regressed on their exposure to the offers that were sent: their own, and others
along walks of the graph, which fade at a rate that is fitted too. The instruments are the holdout's
coins, centred on their known chance, so nothing that the plan assumed can bias the fit. Only the
arcs' relative strengths are taken from the graph. The error is summed over the units that were
randomized: a campaign's offers, or those of an experiment's design.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.fitting.design import Design
from imlib.fitting.redrawing import null_draws
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate

FEWEST_IN_AN_ARM = 10  # below it, the offers' own scatter says nothing of the error
_FEWEST_CLUSTERS = 4  # the same for clusters, whose outcomes are not merely yes or no

_HOPS = 8  # of word of mouth that are followed; each costs a pass over the arcs
_NEWTON_STEPS = 6  # of Gauss-Newton, on an offer's own effect and the rate of fading
# A hop has at most this share of the last one's exposure, since a real cascade saturates. It is a
# backstop: without it, the mean error in 60 simulated trials at α = 0.6 is 2 % larger.
_SLOWEST_FADING = 0.85
_KEPT_ARCS = 1 << 24  # a larger graph is read again for every hop


@dataclass(frozen=True)
class Effect:
    mean: float
    variance: float
    freedom: float  # of the variance, by Satterthwaite's rule
    third: float = 0.0  # moment of the error, where a few large orders among the withheld skew it


class Effects(NamedTuple):
    whole: Effect
    direct: Effect  # on those who had an offer, which is known far more closely
    by_chance: Array  # draws of the direct effect's estimate, if offers caused nothing
    near: Effect  # on those and their friends, which needs no effect on the first
    friends_score: float  # how far the friends of those with an offer are ahead of others
    friends_by_chance: Array  # draws of that, if offers caused nothing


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
        """Under α = 0, which stores no strengths, 1 / each user's in-degree. Otherwise None."""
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
    """Offers to adopt, each sent by a coin with its own chance, among `count` users.

    With a `design`, the offers were dealt as it says, and not by independent coins.
    """

    def __init__(
        self,
        graph: Graph,
        count: int,
        customers: Array,
        nodes: Array,
        is_sent: Array,
        sending: Array,
        design: Design | None = None,
    ) -> None:
        self._nodes, self._count, self._customers = nodes, count, customers
        self._influence = _ArcProduct(graph, customers)
        self._is_sent, self._sending, self._design = is_sent, sending, design
        self._has_arcs = bool(graph.num_arcs)
        self.withheld = self._nodes[~self._is_sent]
        self.sent = self._nodes[self._is_sent]
        self.is_randomized = bool((self._sending < 1).any())
        self.arms = len(self.withheld), int(np.count_nonzero(self._is_sent & (self._sending < 1)))
        # Each offer stands for the withheld ones of its own chance, so that effects add up rightly.
        self._weights = np.divide(1, 1 - sending, out=np.zeros(len(sending)), where=sending < 1)

    @classmethod
    def dealt(cls, graph: Graph, count: int, nodes: Array, design: Design) -> "Trial":
        """Return the trial of an experiment's arms against its control, in strata with both."""
        rows = np.flatnonzero(design.are_comparable)
        design = design.take(rows)
        return cls(
            graph, count, NOBODY, nodes[rows], design.arms > 0, design.treated_shares, design
        )

    @property
    def size(self) -> Array:
        """Each arm's units, as a multiple of the fewest that show an error."""
        if self._design is None or not self._design.has_clusters:
            return np.array(self.arms) / FEWEST_IN_AN_ARM
        return np.bincount(self._is_sent[self._design.firsts], minlength=2) / _FEWEST_CLUSTERS

    @classmethod
    def of(cls, ledger: Ledger) -> "Trial":
        """Return the trial of a campaign's stage 2 offers."""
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
    def _reach_weights(self) -> Array:
        """Weights that let each offer count as much as it reaches, whatever its own strength."""
        users = np.ones(self._count)
        users[self._customers] = 0
        reach, squares = (
            self._influence.along(users, True, power)[self._nodes] for power in (1, 2)
        )
        return np.divide(reach, squares, out=np.zeros(len(reach)), where=squares > 0)

    @cached_property
    def _instruments(self) -> Array:
        coins = (self._is_sent - self._sending) * self._weights
        friends = self._influence.along(self._by_user(coins * self._reach_weights))
        return np.array([self._by_user(coins), friends])

    @cached_property
    def _controls(self) -> Array:
        """Covariates that only lower the variance: who was near an offer, sent or not."""
        planned, users = self._by_user(self._sending), np.ones(self._count)
        users[self._customers] = 0
        along = self._influence.along
        return np.array([users, along(users), planned, along(planned)])

    def effects(self, adopters: Array, worth: Array | None = None, seed: int = 0) -> Effects:
        """Return the effects on the number of these adopters, or on their `worth` by node."""
        scale = np.ones(self._count) if worth is None else worth
        outcome = np.zeros(self._count)
        outcome[adopters] = scale[adopters]
        return self._effects(outcome, scale, self._controls * scale, seed)

    def effects_on(self, outcome: Array, earlier: Sequence[Array], seed: int = 0) -> Effects:
        """Return the effects on any outcome by node, such as what each user spent.

        What the covariates `earlier` predict of it is taken out, as in CUPED. No offer may have
        changed them.
        """
        is_in_trial = self._by_user(np.ones(len(self._nodes))) > 0
        rows = [
            is_in_trial * 1.0,
            *(own * part for own in earlier for part in (is_in_trial, ~is_in_trial)),
        ]
        sharpening = [self._within_strata(own / np.abs(own).max()) for own in rows[1:] if own.any()]
        controls = np.array([*self._controls, rows[0], *sharpening])
        is_in_sample = not (self._design or self._has_arcs)
        return self._effects(outcome, np.ones(self._count), controls, seed, is_in_sample)

    def _within_strata(self, values: Array) -> Array:
        """Return the values less their stratum's mean, since strata's levels only add noise."""
        values = values * self._controls[0]
        if self._design:
            values[self._nodes] -= self._design.means(values[self._nodes])
        return values

    def _effects(
        self, outcome: Array, scale: Array, controls: Array, seed: int, is_in_sample: bool = False
    ) -> Effects:
        outcome = self._within_strata(outcome)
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

        def by_offer(errors: Array) -> Array:
            """What each offer's coin multiplies, in each of the two instruments."""
            nearby = self._reach_weights * self._influence.along(errors, True)[self._nodes]
            return np.array([errors[self._nodes], nearby]) * self._weights

        def scores_of(shapes: Array, inverse: Array, sizes: Array) -> Array:
            return inverse @ by_offer(residual(outcome - scale * (sizes @ shapes @ self._hops)))

        for _ in range(_NEWTON_STEPS):
            shapes, inverse, sizes = linearized(fading)
            step = sizes[1] / sizes[0] if sizes[0] > 0 else -fading
            fading = float(np.clip(fading + step, 0, _SLOWEST_FADING / growth))
        scores = scores_of(shapes, inverse, sizes)
        # The total is convex in the fading, so a noisy fit would inflate it. It is taken along the
        # tangent at one standard error less. In simulated trials that lowers the estimate by a
        # tenth, and its mean error by an eighth.
        error = (
            self._with_error(0, scores[1]).variance ** 0.5 / sizes[0] if sizes[0] > 0 else fading
        )
        tangent, _, along = linearized(max(0.0, fading - error))
        whole = self._with_error(along @ tangent @ totals, shapes @ totals @ scores)
        shapes, inverse, sizes = linearized(0.0)
        near = self._with_error(
            sizes @ shapes @ totals, shapes @ totals @ scores_of(shapes, inverse, sizes)
        )
        per_moment = 1 / moments[0, 0] if moments[0, 0] else 0.0
        errors = residual(outcome - scale * observed[0] * per_moment * self._hops[0])
        scaling = totals[0] * per_moment
        direct = self._with_error(
            scaling * observed[0], scaling * errors[self._nodes] * self._weights, is_in_sample
        )
        if is_in_sample:
            whole = near = direct
        own, friends = (self._null_draws(each, seed) for each in by_offer(residual(outcome)))
        return Effects(whole, direct, scaling * own, near, float(observed[1]), friends)

    def _null_draws(self, scores: Array, seed: int) -> Array:
        coins = self._design.as_coins(scores) if self._design else (scores, self._sending)
        return null_draws(*coins, seed)

    def _with_error(self, mean: float, scores: Array, is_in_sample: bool = False) -> Effect:
        """Return the effect with its variance. `scores` is how far each offer's coin moves it.

        The effect `is_in_sample` if it is that on these very users, whose outcomes are known. Then
        all that is in doubt is what they would have done with no offer, which the withheld show.
        """
        moves = (self._is_sent - self._sending) * scores
        squares = self._design.variance_terms(moves) if self._design else moves**2
        third = 0.0
        if is_in_sample:
            squares = (moves**2 / self._sending)[~self._is_sent]
            third = float((moves**3)[~self._is_sent].sum())
        freedom = 2 * squares.sum() ** 2 / (squares**2).sum() if squares.any() else 1.0
        freedom = float(min(freedom, max(1, len(squares) - 1)))
        return Effect(float(mean), float(squares.sum()), freedom, third)
