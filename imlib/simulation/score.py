"""Scores offers that are made directly: whoever accepts adopts and starts a cascade."""

from dataclasses import dataclass, field

from imlib.model.pricing import Pricing
from imlib.model.terms import Terms
from imlib.simulation.advice import precision_advice
from imlib.simulation.fixed_offers import FixedOffers
from imlib.simulation.outcomes import Valuation
from imlib.simulation.runs import run_until_precise
from imlib.simulation.spread import Spread


@dataclass(frozen=True, repr=False)
class Score(Spread):
    """`cost` is the most that the `offered` can cost, and `spent` what they are expected to."""

    offered: int = field(kw_only=True)
    cost: float = field(kw_only=True)
    spent: float = field(kw_only=True)
    model: str = field(kw_only=True)
    caveats: tuple[str, ...] = field(kw_only=True)
    notes: tuple[str, ...] = field(kw_only=True)


def score_of(
    offers: FixedOffers, terms: Terms, runs: int | None, precision: float, caveats: tuple[str, ...]
) -> Score:
    outcomes = run_until_precise(offers.play, runs, precision, offers.limits)
    summary = Valuation(offers.audience, terms, offers.graph.num_nodes).summary(outcomes)
    money = Pricing.of(terms).money
    return Score(
        **summary,
        offered=len(offers.nodes),
        cost=round(money(float(offers.charges.most.sum())), 6),
        spent=round(money(offers.expected_cost), 6),
        model=offers.model,
        caveats=caveats,
        notes=(
            *offers.graph.facts.doubts,
            *precision_advice(Spread(**summary), runs, precision, offers.organic_rate > 0),
        ),
    )
