"""What a policy is."""

from collections.abc import Callable
from dataclasses import dataclass

from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.offers import Decision, Terms
from imlib.model.problem import Problem
from imlib.surface import Exported

Decide = Callable[[Problem, History, Oracle], Decision]


@dataclass(frozen=True)
class Policy(Exported):
    """A rule for the next round of offers. `decide` must depend on its arguments alone.

    Get one from `imlib.policy`.
    """

    _public = ("name",)

    name: str
    decide: Decide
    terms: Terms
    paper: bool = False
    adaptive: bool = False  # it watches cascades; otherwise it has one round for each stage
    uses_index: bool = True
    full_discounts: bool = False
    rounds: int | None = None  # its limit, if that can be chosen
    is_own: bool = False  # a user's function

    def __repr__(self) -> str:
        return f"imlib.policy({self.name!r}{', paper=True' if self.paper else ''})"
