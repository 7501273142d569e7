"""The friends on whom the price of money is found: all, or among very many the strongest."""

from dataclasses import dataclass

import numpy as np

from imlib.allocate.separable import fill_at_one_price
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.problem import Problem
from imlib.request.money import FULL

# `benchmarks/contacts.py` holds a plan on a shortlist of this size against one on all friends.
_MANY_FRIENDS = 20_000
# Generous guesses, since the probes may reach only a few of the strongest friends.
_FEWEST_SHORTLISTED, _SHORTLISTED_PER_OFFER = 4096, 20


def candidates(problem: Problem, has_agents: bool) -> Array:
    """The positions of all who could ever get a stage 2 offer."""
    around = problem.neighbourhood
    if not has_agents:
        return around.contacts
    return around.friends_and_contacts if problem.terms.direct else around.all_friends


@dataclass(frozen=True)
class Shortlist:
    positions: Array
    index: Index  # of those on the list
    whole: Index  # of all candidates

    @classmethod
    def of(cls, problem: Problem, oracle: Oracle, budget: int, has_agents: bool) -> "Shortlist":
        everyone = candidates(problem, has_agents)
        whole = oracle.index(problem.neighbourhood.nodes[everyone], budget / FULL)
        uncut = cls(everyone, whole, whole)
        # Where only accepted offers take money, the best offers are not those to the strongest.
        if len(everyone) <= _MANY_FRIENDS or problem.terms.overspend_risk or problem.scores:
            return uncut
        return oracle.remember(("shortlist", has_agents), lambda: uncut._cut(problem, budget))

    def _cut(self, problem: Problem, budget: int) -> "Shortlist":
        """Return the list cut to the strongest friends.

        It keeps a multiple of the number who would get money if all were reached.
        """
        alone, curves = self.whole.gains_alone, problem.response.curves.rows[self.positions]
        paid = np.count_nonzero(fill_at_one_price(curves, alone, budget))
        count = max(_FEWEST_SHORTLISTED, _SHORTLISTED_PER_OFFER * int(paid))
        if count >= len(self.positions):
            return self
        best = np.sort(np.argsort(-alone, kind="stable")[:count])
        index = self.whole.restricted(self.whole.nodes[best])
        return Shortlist(self.positions[best], index, self.whole)

    @property
    def is_cut(self) -> bool:
        return len(self.positions) < len(self.whole)

    def restricted(self, index: Index, nodes: Array) -> Index:
        """Return the index for these nodes. One off the list is taken to overlap with nobody."""
        if len(index) < len(self.whole):
            index = index.widened(self.whole.nodes, self.whole.gains_alone)
        return index.restricted(nodes)
