"""What a page tells of a campaign beyond its figures: its agents, timeline and assumptions."""

from dataclasses import dataclass

import numpy as np

from imlib.campaign.snapshot import Snapshot, described
from imlib.journal.entries import kind_of, read_events, rounds_by_event
from imlib.ledger.events import CodesGiven, Ended, Issued, Waited
from imlib.ledger.history import history_of
from imlib.simulation.assumption_notes import method_of, plain_assumptions

_MOST_AGENTS, _FRIENDS_NAMED = 30, 3  # on a page, where more would not be read


@dataclass(frozen=True)
class Agent:
    is_recruited: bool
    reach: int  # the friends whom they bring, or would
    offered: int
    adopted: int  # of those offered
    friends: list[str]  # a few: those with an offer, and then the best-connected


@dataclass(frozen=True)
class Moment:
    """`kind` is round, news, correction or amendment. `round` is the last one issued by then."""

    round: int
    kind: str
    text: str


@dataclass(frozen=True)
class Overview:
    agents: list[Agent]
    assumptions: list[str]  # in a finance reader's words
    method: list[str]
    read: list[str]  # how the tables were read


def overview_of(now: Snapshot) -> Overview:
    problem, read = now.problem, now.header.get("read", [])
    return Overview(_agents(now), plain_assumptions(problem), method_of(now.planner), read)


def timeline(now: Snapshot) -> list[Moment]:
    """News that follow each other within a round are one moment."""
    moments: list[Moment] = []
    texts = (described(e, now.ledger) for e in read_events(now.events, now.problem.users) or ())
    for event, text, number in zip(now.events, texts, rounds_by_event(now.events), strict=True):
        kind = kind_of(event)
        if kind is Issued:
            day = now.ledger.days[number - 1] if event.get("day") is None else event["day"]
            text = ": ".join(filter(None, [now.ledger.clock.date_of(day), text]))
        if kind.kind == "news" and moments and moments[-1].kind == "news":
            text = f"{moments.pop().text}, {text}"
        moments.append(Moment(number, kind.kind, text))
    return moments


def is_untouched(now: Snapshot) -> bool:
    """Whether nothing has happened since the first offers were made."""
    return all(kind_of(event) in (Issued, Ended, Waited, CodesGiven) for event in now.events)


def _agents(now: Snapshot) -> list[Agent]:
    """The agents with the most offers, and then the prospects of the highest gain."""
    around, ledger = now.problem.neighbourhood, now.ledger
    history, offers = history_of(ledger), ledger.offers
    has_accepted = np.zeros(len(around.nodes), bool)
    has_accepted[offers.positions[offers.accepted(2)]] = True

    def agent_at(position: int, is_recruited: bool) -> Agent:
        friends = around.friends.row(position)
        own = (
            friends[history.via[friends] == position]
            if is_recruited
            else history.new_among(friends)
        )
        has_offer = history.highest[2, own] > 0
        named = own[np.lexsort((-around.degrees[own], ~has_offer))[:_FRIENDS_NAMED]]
        counts = len(own), int(has_offer.sum()), int(has_accepted[own].sum())
        return Agent(is_recruited, *counts, [around.ids[f] for f in named])

    agents = [agent_at(position, True) for position in ledger.agents]
    agents.sort(key=lambda agent: (-agent.offered, -agent.reach))
    asked = offers.take(ledger.open_offers[offers.stages[ledger.open_offers] == 1])
    best = asked.positions[np.argsort(-asked.gains, kind="stable")[:_MOST_AGENTS]]
    return [*agents, *(agent_at(position, False) for position in best)][:_MOST_AGENTS]
