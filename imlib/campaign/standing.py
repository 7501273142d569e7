"""Where a campaign stands, as the results of `plan`, `next`, `status`, `amend` and `export`."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from imlib.campaign.changes import Change
from imlib.campaign.listing import EndedOffer, PricedOffer, priced_offers
from imlib.campaign.overview import Moment, Overview
from imlib.campaign.snapshot import Snapshot
from imlib.errors import counted, quoted
from imlib.model.offers import Fate
from imlib.records import OPTIONAL, UNLISTED, Names, Shown
from imlib.simulation.forecast import Forecast
from imlib.simulation.model_checks import Learned, overruled, untried_advice
from imlib.simulation.notes import advice
from imlib.simulation.projection import Projection
from imlib.simulation.spread import Spread
from imlib.simulation.what_if import Exploration
from imlib.wording import money

_NAMED = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Standing(Shown):
    """What has happened, and the offers that are open. Sums are in money if there is a price.

    `exposed` is what coupons that ended without an answer would add, if they were all used.
    """

    _headline: ClassVar[Names] = ("round", "offers", "spent", "reserved", "remaining", "done")
    _listed = "offers"

    policy: str
    paper: bool
    seed: int
    budget: float
    price: float | None
    measure: str
    split: float | str | None
    rounds: int | None
    nodes: int
    arcs: int
    accessible: int
    skipped: int
    friends: int
    round: int
    offers: list[PricedOffer]
    spent: float
    reserved: float
    remaining: float
    exposed: float
    overspent: float
    overspend_risk: float
    agents: list[str]
    adopters: int
    accepted: int
    withheld: int
    opted_out: int
    done: bool
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Projection, Standing):
    """A campaign's standing, with its forecast and verdict."""

    _headline: ClassVar[Names] = ("offers", "spread", "incremental", "profit", "verdict")
    __repr__ = Shown.__repr__  # and not that of the first base

    explore: Exploration | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    overview: Overview = field(kw_only=True, compare=False, metadata=UNLISTED)


@dataclass(frozen=True, kw_only=True, repr=False)
class Status(Plan):
    """The forecast is from here on. `first_spread` and its like are those of the plan."""

    _headline: ClassVar[Names] = (*Standing._headline, "spread")

    first_spread: Spread | None
    first_incremental: Spread | None
    timeline: list[Moment]
    learned: list[Learned] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True, repr=False)
class Amendment(Standing):
    """`upcoming` holds the offers that the next round would bring, if none is open."""

    _headline: ClassVar[Names] = ("changes", "withdrawn", "reopened", "remaining")
    _listed = "changes"

    changes: list[Change]
    withdrawn: list[EndedOffer]
    reopened: bool
    upcoming: list[PricedOffer]
    forecast_before: Forecast | None
    forecast_after: Forecast | None


def standing_of(now: Snapshot, *notes: str) -> dict[str, Any]:
    """The fields of a `Standing`, with these notes after its own."""
    problem, ledger, chosen = now.problem, now.ledger, now.planner.policy
    around, in_money = problem.neighbourhood, problem.pricing.money
    return {
        "policy": chosen.name,
        "paper": chosen.paper,
        "seed": now.planner.oracle.seed,
        "budget": problem.budget,
        "price": problem.pricing.price,
        "measure": problem.audience.measure,
        "split": problem.split,
        "rounds": chosen.rounds,
        "nodes": problem.graph.num_nodes,
        "arcs": problem.graph.num_arcs,
        "accessible": len(around.accessible),
        "skipped": problem.skipped,
        "friends": len(around.all_friends),
        "round": ledger.rounds,
        "offers": priced_offers(now, ledger.open_offers),
        **{
            name: in_money(getattr(ledger, name))
            for name in ("spent", "reserved", "remaining", "exposed", "overspent")
        },
        "overspend_risk": problem.terms.overspend_risk,
        "agents": [around.ids[position] for position in ledger.agents],
        "adopters": len(ledger.adopters),
        "accepted": len(ledger.offers.accepted(2)),
        "withheld": int(np.count_nonzero(ledger.offers.fates == Fate.WITHHELD)),
        "opted_out": len(ledger.opted_out),
        "done": ledger.done,
        "notes": list(dict.fromkeys([*problem.graph.facts.doubts, *notes_on(now), *notes])),
    }


def notes_on(now: Snapshot) -> list[str]:
    problem, ledger, around = now.problem, now.ledger, now.problem.neighbourhood
    notes, offers = (
        [*advice(now.planner, ledger), *overruled(problem), *untried_advice(ledger)],
        ledger.offers,
    )
    if ledger.overspent:
        beyond = money(problem.pricing.money(ledger.overspent))
        notes.append(f"The budget is overrun by {beyond}, so no more offers are made.")
    is_unanswered = np.isin(offers.fates, Fate.UNANSWERED)
    buyers = np.intersect1d(
        offers.positions[is_unanswered], around.positions_among(ledger.reported)
    )
    if len(buyers := np.setdiff1d(buyers, offers.positions[offers.fates == Fate.ACCEPTED])):
        named = ", ".join(quoted(around.ids[position]) for position in buyers[:_NAMED])
        notes.append(
            f"{counted(len(buyers), 'reported adopter')} had an offer that was closed without an "
            f"answer, and may have used it: {named}{' …' if len(buyers) > _NAMED else ''}. "
            "Record a yes or a no for each."
        )
    silent = len({*around.nodes[ledger.agents].tolist()} - ledger.introduced.keys())
    if silent and problem.assumptions.introduce_rate < 1 and not ledger.done:
        notes.append(
            f"The introductions of {counted(silent, 'agent')} are not reported, so offers may "
            "go to friends whom they never bring. Report them with --introduced."
        )
    return notes
