"""What a policy is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.offers import Batch, Terms
from imlib.model.problem import Problem

Decide = Callable[[Problem, History, Oracle], Sequence[Batch]]


@dataclass(frozen=True)
class Policy:
    """A rule for the next round of offers. A round without offers ends the campaign.

    `decide` must depend on its arguments alone. Get a policy from `imlib.policy`.
    """

    name: str
    decide: Decide
    terms: Terms
    paper: bool = False
    uses_index: bool = True
    full_discounts: bool = False

    def __repr__(self) -> str:
        return f"imlib.policy({self.name!r}{', paper=True' if self.paper else ''})"
