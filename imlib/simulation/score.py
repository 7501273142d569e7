"""Scores offers that are made directly: whoever accepts adopts and starts a cascade."""

from dataclasses import dataclass

from imlib.records import fields_of
from imlib.simulation.fixed_offers import FixedOffers
from imlib.simulation.notes import precision_advice
from imlib.simulation.outcomes import Valuation
from imlib.simulation.runs import run_until_precise
from imlib.simulation.spread import Returns


@dataclass(frozen=True, repr=False, kw_only=True)
class Score(Returns):
    """`cost` is the most that the `offered` can cost, and `spent` what they are expected to."""

    offered: int
    cost: float
    spent: float
    model: str
    caveats: tuple[str, ...]
    notes: tuple[str, ...]


def score_of(
    offers: FixedOffers, runs: int | None, precision: float, caveats: tuple[str, ...]
) -> Score:
    outcomes = run_until_precise(offers.play, runs, precision, offers.limits)
    returns = Valuation.of(offers.problem).returns(outcomes)
    money = offers.problem.pricing.money
    return Score(
        **fields_of(returns),
        offered=len(offers.nodes),
        cost=round(money(float(offers.charges.most.sum())), 6),
        spent=round(money(offers.expected_cost), 6),
        model=offers.model,
        caveats=caveats,
        notes=(
            *offers.problem.graph.facts.doubts,
            *precision_advice(returns, runs, precision, offers.organic_rate > 0),
        ),
    )
