"""What is assumed of users' behaviour."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from imlib.graph.influence import Influence
from imlib.request.curves import CurvePoints
from imlib.response.asks import Asks
from imlib.response.belief import Belief
from imlib.response.chances import Groups
from imlib.response.shoppers import Repeats

_DIGITS = 6  # of a believed chance
# Below this mean influence, a plan walks the stored arcs and makes no stronger copy of them. Wide
# guesses lift a stated 1 by less. At 1, profits in `benchmarks/money.py` move by about 1 % or less.
_AS_STORED = 1.01


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The curves, rates and influence that a plan assumes.

    It never changes. Caches are keyed by its identity, so new assumptions never get old results.
    """

    points: CurvePoints = field(default_factory=CurvePoints)
    curves: Mapping[str, str] = field(default_factory=dict)  # user -> the name of their curve
    agent_curves: Mapping[str, str] = field(default_factory=dict)  # in stage 1, where it differs
    organic: float | None = None  # None if it was not given, which counts as 0
    introduce_rate: float = 1.0
    alpha: float | None = None  # if it is stated, and the graph does not say as much
    influence: float = 1.0  # the factor on the probabilities of the graph's arcs
    own_groups: Groups = field(default_factory=Groups)  # of users' own organic rates
    repeats: Repeats | None = None  # if people order again
    asks: Asks | None = None  # if the offers are asks, and no coupons
    belief: Belief | None = None  # if the numbers above are uncertain; they are then its means

    def believing(self, belief: Belief, hope: float = 0.0) -> "Assumptions":
        """Return the assumptions set to this belief's means.

        `hope` raises each curve by that many of its standard deviations.
        """
        points = dict(self.points.by_name)
        for name, guesses in belief.curves.items():
            chances = guesses.mean + hope * guesses.deviation if hope else guesses.mean
            chances = np.maximum.accumulate(chances.clip(0, 1).round(_DIGITS))
            points[name] = [*zip(belief.knots.tolist(), chances.tolist(), strict=True)][1:]
        return replace(
            self,
            points=replace(self.points, by_name=points),
            organic=belief.organic_rate or self.organic,
            influence=self.influence if belief.mean_influence is None else belief.mean_influence,
            belief=belief,
        )

    @property
    def on_arcs(self) -> Influence:
        """The mean factor on the arcs' probabilities, which a plan uses."""
        strength = max(self.influence, self.belief.strength if self.belief else 1.0)
        if self.belief and self.influence < _AS_STORED:  # then no stronger copy of the arcs is made
            strength = 1.0
        return Influence.of(np.array([self.influence]), strength)

    @property
    def on_arcs_by_world(self) -> Influence:
        """Each world's own factor on the arcs' probabilities, which a simulation uses."""
        if self.belief and self.belief.influence:
            return self.belief.influence_by_world
        return self.on_arcs

    @property
    def groups(self) -> Groups:
        return self.belief.groups_by_world if self.belief else self.own_groups

    @property
    def mean_groups(self) -> Groups:
        return (self.belief.groups if self.belief else self.own_groups).on_average

    @property
    def organic_rate(self) -> float:
        return self.organic or 0.0
