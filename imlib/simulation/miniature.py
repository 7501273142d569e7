"""Plays the campaigns of a large audience on a sample of it, with the budget scaled to match.

Many independent users average out their own luck, and only the doubt about the rates remains. A
sample meets the same rates in the same worlds. Users who have friends or pass on word of mouth are
not independent, so their campaigns are played whole.
"""

from dataclasses import replace

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged
from imlib.ledger.history import history_of
from imlib.ledger.ledger import Ledger
from imlib.model.neighbourhood import Neighbourhood
from imlib.response.response import Asked
from imlib.simulation.outcomes import Outcomes, Tallies
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation
from imlib.simulation.runs import Limits
from imlib.simulation.world import AS_ASSUMED, Truth

_FEWEST_USERS = 10_000  # a campaign for fewer takes hardly less time
_LEAST_WEIGHT = 4  # a larger sample would save too little to be worth its error
# A sample's first round must win so many buyers that their luck is 7 % of their worth at most, and
# a third of the doubt about the rates. It then widens the likely range by 5 % at most.
_MOST_LUCK, _MOST_LUCK_PER_DOUBT = 0.07, 1 / 3
_MOST_ERROR = 0.005  # of a sample's worth. It is more where a few users are worth very much


def simulation_of(planner: Planner, ledger: Ledger, truth: Truth = AS_ASSUMED) -> Simulation:
    """Return a simulation on the smallest sample that can stand for the audience, or on all."""
    users = len(planner.problem.neighbourhood.nodes)
    weight = users // _FEWEST_USERS if _can_be_sampled(planner, ledger) else 1
    while weight >= _LEAST_WEIGHT:
        kept, error = _sample(planner, weight)
        small = _for_only(planner, kept, weight)
        if (excess := max(error / _MOST_ERROR, _excess_of_luck(small))) <= 1:
            return Miniature(planner, ledger, truth, small, weight)
        weight = min(weight - 1, int(weight / excess**2))
    return Simulation(planner, ledger, truth)


class Miniature(Simulation):
    """Each user of the planner `small` stands for `weight` users of the whole audience."""

    def __init__(
        self, planner: Planner, ledger: Ledger, truth: Truth, small: Planner, weight: int
    ) -> None:
        super().__init__(planner, ledger, truth)
        self._small = Simulation(small, small.new_ledger(), truth)
        self.played, self.weight = small, weight

    def _prepare(self) -> None:
        """No round is decided for the whole audience."""

    @property
    def limits(self) -> Limits:
        return self._small.limits

    def play(self, runs: range) -> Outcomes:
        found, weight = self._small.play(runs), self.weight
        self.planner.oracle.warnings |= self.played.oracle.warnings
        tallies = found.tallies
        return replace(
            found,
            # Those who adopt anyway are counted among all users already.
            totals=found.totals + (weight - 1) * (found.caused - found.beyond),
            caused=weight * found.caused,
            beyond=weight * found.beyond,
            weeks=weight * found.weeks,
            tallies=tallies._replace(
                spent=weight * tallies.spent, withheld=weight * tallies.withheld
            ),
        )

    def thinned(self, outcomes: Outcomes, runs: range, factor: float) -> Outcomes:
        """There is no influence to thin out."""
        own = slice(len(runs))
        tallies = Tallies(*(column[own] for column in outcomes.tallies))
        return Outcomes(outcomes.totals[own], outcomes.caused[own], tallies)

    def finished(self, run: int) -> tuple[Ledger, Array]:
        return self._small.finished(run)


def _can_be_sampled(planner: Planner, ledger: Ledger) -> bool:
    problem, around = planner.problem, planner.problem.neighbourhood
    is_independent = problem.assumptions.on_arcs_by_world.is_none or not problem.graph.num_nodes
    return (
        is_independent
        and not len(around.friends.values)
        and not problem.asks
        and not planner.policy.is_own
        and ledger.is_fresh
        and not (ledger.done or len(ledger.offers.fates) or ledger.is_amended)
        and problem.response.has_uncertain_rates
    )


def _sample(planner: Planner, weight: int) -> tuple[Array, float]:
    """Take one position in every `weight`, in the order of their worth.

    Returns them, and the share by which they misstate the worth of all.
    """
    problem, cache = planner.problem, planner.oracle.cache
    if (key := ("worth", problem.assumptions)) not in cache:
        nodes = problem.neighbourhood.nodes
        dearest = Asked.to_adopt(np.arange(len(nodes)), np.full(len(nodes), problem.pricing.top))
        worth = problem.response.persuading(dearest) * problem.audience.values.weights_of(nodes)
        cache[key] = worth, np.argsort(worth, kind="stable")
    worth, order = cache[key]
    kept = np.sort(order[weight // 2 :: weight])
    return kept, abs(weight * worth[kept].sum() / (worth.sum() or 1) - 1)


def _for_only(planner: Planner, kept: Array, weight: int) -> Planner:
    """The same rates in the same worlds, for the positions `kept` and their share of the budget."""
    problem = planner.problem
    around, scores, assumed = problem.neighbourhood, problem.scores, problem.assumptions
    assert assumed.belief is not None
    names = {stage: (own, rows[kept]) for stage, (own, rows) in problem.curve_names.items()}
    if problem.curve_names[1] is problem.curve_names[2]:
        names[1] = names[2]
    belief = replace(assumed.belief, segments=assumed.belief.segments[:, kept])
    return planner.varied(
        budget=problem.budget / weight,
        neighbourhood=Neighbourhood(
            nodes=around.nodes[kept],
            ids=around.ids.take(kept),
            degrees=around.degrees[kept],
            accessible=np.flatnonzero(around.is_accessible[kept]),
            friends=Ragged.of_sizes(np.zeros(len(kept), np.int64), NOBODY),
            is_customer=around.is_customer[kept],
        ),
        curve_names=names,
        scores=scores and scores.of_positions(kept),
        assumptions=replace(assumed, belief=belief),
    )


def _excess_of_luck(planner: Planner) -> float:
    """The relative deviation by luck of what the first round wins, over the most that it may be.

    It falls with the root of the sample's size.
    """
    problem, ledger = planner.problem, planner.new_ledger()
    batches = [b for b in planner.decide(ledger, history_of(ledger)).batches if b.stage == 2]
    if not batches:
        return np.inf
    asked = Asked.to_adopt(batches[0].positions, batches[0].amounts)
    worth = problem.audience.values.weights_of(problem.neighbourhood.nodes[asked.positions]) * 1.0
    chances = problem.response.persuading_by_world(asked)
    by_world = chances.table @ np.bincount(chances.kinds, chances.scales * worth)
    if not by_world.std():
        return np.inf
    luck = np.sqrt(chances.mean @ worth**2)
    return float(luck / min(_MOST_LUCK * by_world.mean(), _MOST_LUCK_PER_DOUBT * by_world.std()))
