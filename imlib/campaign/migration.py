"""Restates the steps of an `imlib-campaign` 1 history as events. The files stay as they are."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from imlib.arrays import NOBODY
from imlib.campaign.entries import Stored, stored_form
from imlib.campaign.journal import Entry
from imlib.graph.network import Graph
from imlib.model.events import Adopted, Answered, Closed, Ended, Event, Issued
from imlib.model.ledger import Ledger
from imlib.model.offers import NO_AGENT, Rules
from imlib.model.resolving import UsersSoFar, restored


def restated(steps: Sequence[Entry], arguments: Entry, graph: Graph, rules: Rules) -> list[Stored]:
    """Version 1 left an offer's agent and cost to be worked out, so its steps are played again."""
    offered = list({offer["user"]: None for step in steps for offer in step.get("offers", ())})
    adopters = [user for step in steps for user in step.get("adopted", ())]
    problem = restored(graph, arguments, UsersSoFar([*offered, *adopters], offered))
    nodes = dict(zip(adopters, problem.users.nodes_of(adopters).tolist(), strict=True))
    ledger, latest, found = Ledger(problem, rules), dict[str, int](), []
    for step in steps:
        for event in _events(step, ledger, latest, nodes):
            ledger.apply(event)
            found.append(stored_form(event, problem.users))
    return found


def _events(
    step: Entry, ledger: Ledger, latest: dict[str, int], nodes: Mapping[str, int]
) -> Iterator[Event]:
    """`latest` holds the number of each user's last offer."""
    if answers := step.get("answers"):
        yield Answered(np.array([latest[user] for user in answers]), np.array([*answers.values()]))
    if closed := step.get("closed"):
        yield Closed(np.array([latest[user] for user in closed]))
    if adopted := step.get("adopted"):
        yield Adopted(np.array([nodes[user] for user in adopted]), NOBODY, is_complete=True)
    if step.get("offers"):
        offers = sorted(step["offers"], key=lambda offer: offer["user"].encode())
        latest |= {o["user"]: n for n, o in enumerate(offers, len(ledger.offers.fates))}
        yield _round(offers, step["memo"], ledger)
    elif "offers" in step:
        yield Ended()


def _round(offers: list[Entry], memo: list[list[float]], ledger: Ledger) -> Issued:
    around = ledger.problem.neighbourhood
    positions = np.array([around.positions[offer["user"]] for offer in offers])
    stages, amounts, gains = (
        np.array([o[k] for o in offers]) for k in ("stage", "millionths", "gain")
    )
    via = np.where(stages == 2, ledger.via[positions], NO_AGENT)
    tables, noted = np.divmod(np.array([row[0] for row in memo], np.int64), len(around.nodes))
    return Issued(
        users=around.nodes[positions],
        stages=stages,
        amounts=amounts,
        via=np.where(via == NO_AGENT, NO_AGENT, around.nodes[via]),
        gains=gains.astype(np.float64),
        **ledger.costs.of(stages, amounts)._asdict(),
        price=ledger.problem.terms.price,
        withheld=np.zeros(len(offers), bool),
        holdout=0.0,
        risk=0.0,
        memo_users=around.nodes[noted],
        memo_tables=tables,
        memo_values=np.array([row[1:] for row in memo]),
    )


def steps_and_events(steps: list[Entry]) -> tuple[list[Entry], list[Stored]]:
    """The steps of version 1, unless a later entry has restated them, and all events."""
    events = [e for step in steps for key in ("earlier", "events") for e in step.get(key, ())]
    return ([] if events else [step for step in steps if "events" not in step]), events
