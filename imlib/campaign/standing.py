"""Where a campaign stands, as the results of `plan`, `next`, `status`, `amend` and `export`."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from imlib.arrays import without
from imlib.campaign.changes import Change
from imlib.campaign.listing import EndedOffer, offers_of
from imlib.campaign.measuring import Measurement
from imlib.campaign.overview import Moment, Overview, is_untouched
from imlib.campaign.referrals import Referrals, referrals_of
from imlib.campaign.schedule import Schedule, next_date, schedule_of
from imlib.campaign.snapshot import Snapshot
from imlib.errors import counted, quoted
from imlib.ledger.offers import Fate, Offer
from imlib.messages import mention, mention_call
from imlib.model.problem import CURVE, ORGANIC
from imlib.records import OPTIONAL, UNLISTED, Names, Records, Shown
from imlib.simulation.forecast import Forecast
from imlib.simulation.model_checks import Learned, checks_not_passed, overruled, untried_advice
from imlib.simulation.notes import advice, sampling_advice
from imlib.simulation.projection import Projection
from imlib.simulation.spread import Spread
from imlib.simulation.what_if import Exploration
from imlib.wording import money

_NAMED = 5  # users in one note, where more would not be read


@dataclass(frozen=True, kw_only=True, repr=False)
class Standing(Shown):
    """What has happened, and the offers that are open. Sums are in money if there is a price.

    `exposed` is what coupons that ended without an answer would add, if they were all used
    before they expire. `pending` is what the coupons that still work are expected to cost.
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
    offers: Records[Offer]
    spent: float
    reserved: float
    remaining: float
    exposed: float
    pending: float
    overspent: float
    overspend_risk: float
    agents: list[str]
    adopters: int
    accepted: int
    withheld: int
    opted_out: int
    done: bool
    next_date: str | None
    calendar: Schedule | None
    referrals: Referrals | None = field(default=None, metadata=OPTIONAL)
    has_sums: bool = field(default=False, metadata=UNLISTED)  # whether its menu is in money
    is_pilot: bool = field(default=False, metadata=UNLISTED)
    has_begun: bool = field(default=True, metadata=UNLISTED)  # beyond listing its first offers
    sending: float = field(default=0.0, metadata=UNLISTED)  # the open offers' part of `spent`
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
    """The forecast is from here on. `first_spread` and its like are those of the plan.

    `measured` is what `measure` last found, once the campaign was over.
    """

    _headline: ClassVar[Names] = (*Standing._headline, "spread")

    first_spread: Spread | None
    first_incremental: Spread | None
    timeline: list[Moment]
    learned: list[Learned] = field(default_factory=list)
    measured: Measurement | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, kw_only=True, repr=False)
class Amendment(Standing):
    """`upcoming` holds the offers that the next round would bring, if none is open."""

    _headline: ClassVar[Names] = ("changes", "withdrawn", "reopened", "remaining")
    _listed = "changes"

    changes: list[Change]
    withdrawn: list[EndedOffer]
    reopened: bool
    upcoming: Records[Offer]
    forecast_before: Forecast | None
    forecast_after: Forecast | None


def standing_of(now: Snapshot, *notes: str, is_new: bool = False) -> dict[str, Any]:
    """The fields of a `Standing`, with these notes after its own.

    What was found in the inputs is told only while the campaign or its terms are new.
    """
    opening = opening_notes(now) if is_new or is_untouched(now) else []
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
        "offers": offers_of(now, ledger.open_offers),
        **{
            name: in_money(getattr(ledger, name))
            for name in ("spent", "reserved", "remaining", "exposed", "pending", "overspent")
        },
        "overspend_risk": problem.terms.overspend_risk,
        "agents": [around.ids[position] for position in ledger.agents],
        "adopters": len(ledger.friends.offers if problem.asks else ledger.adopters),
        "referrals": referrals_of(now),
        "accepted": len(ledger.offers.accepted(2)),
        "withheld": int(np.count_nonzero(ledger.offers.fates == Fate.WITHHELD)),
        "opted_out": len(ledger.opted_out),
        "done": ledger.done,
        "next_date": next_date(ledger),
        "calendar": schedule_of(ledger),
        "has_sums": bool(problem.pricing.exact),
        "has_begun": not np.isin(ledger.offers.fates, (Fate.OPEN, Fate.WITHHELD)).all(),
        "sending": in_money(float(ledger.offers.sending[ledger.open_offers].sum())),
        "is_pilot": problem.has_pilot and bool(ledger.missing),
        "notes": [*dict.fromkeys([*opening, *notes_on(now), *notes])],
    }


def opening_notes(now: Snapshot) -> list[str]:
    problem = now.problem
    of_the_fit = *overruled(problem), *checks_not_passed(problem.fit)
    return [*problem.graph.facts.doubts, *advice(now.planner, now.ledger), *of_the_fit]


def notes_on(now: Snapshot) -> list[str]:
    problem, ledger, around = now.problem, now.ledger, now.problem.neighbourhood
    notes, offers = [*sampling_advice(now.planner.oracle), *untried_advice(ledger)], ledger.offers
    if ledger.overspent:
        beyond = money(problem.pricing.money(ledger.overspent))
        notes.append(f"The budget is overrun by {beyond}, so no more offers are made.")
    notes += _on_the_calendar(now)
    # With delays, buying after a coupon has expired is nothing odd.
    is_unanswered = np.isin(offers.fates, Fate.UNANSWERED) & ledger.are_unexpired
    buyers = np.intersect1d(
        offers.positions[is_unanswered], around.positions_among(ledger.reported.everyone)
    )
    buyers = np.setdiff1d(buyers, offers.positions[offers.fates == Fate.ACCEPTED])
    if len(buyers) and ledger.books.last_day is None:  # orders show whether a code was used
        named = ", ".join(quoted(around.ids[position]) for position in buyers[:_NAMED])
        notes.append(
            f"{counted(len(buyers), 'reported adopter')} had an offer that was closed without an "
            f"answer, and may have used it: {named}{' …' if len(buyers) > _NAMED else ''}. "
            "Record a yes or a no for each."
        )
    silent = len({*around.nodes[ledger.agents].tolist()} - ledger.introduced.keys())
    if silent and problem.assumptions.introduce_rate < 1 and not ledger.done:
        notes.append(
            f"The introductions of {counted(silent, 'agent')} are not reported, so offers may go "
            f"to friends whom they never bring. Report them with {mention('introduced')}."
        )
    return notes


def _on_the_calendar(now: Snapshot) -> list[str]:
    ledger, notes = now.ledger, []
    closed = without(ledger.pending_offers, ledger.open_offers)
    unseen = closed[
        ledger.offers.sent_on[closed] + now.problem.terms.round_days > ledger.clock.today
    ]
    if len(unseen) and not now.problem.asks:
        stakes = now.problem.pricing.money(float(ledger.charges.at_stake[unseen].sum()))
        notes.append(
            f"{counted(len(unseen), 'closed coupon')} worth {money(stakes)} may still be "
            f"redeemed, so money is kept back for them. Say with {mention('as_of')} up to which "
            "date redemptions are reported: each week of silence, and each expiry, frees more."
        )
    if now.problem.has_pilot and ledger.rounds and (missing := ledger.missing):
        needs = {
            CURVE: f"the shop's {mention('orders')}"
            if now.problem.request.orders or now.problem.asks
            else f"the redemptions with their date ({mention('redeemed')}, {mention('as_of')})",
            ORGANIC: f"the list of all who have bought ({mention('adopted')}, "
            f"{mention('seen_through', 1)})",
        }
        notes.append(
            f"The campaign keeps within a fifth of its budget until {mention_call('next')} has "
            f"had {' and '.join(needs[rate] for rate in missing)}."
        )
    return notes
