"""Erases people from a stored campaign.

One entry of the history does it: from then on, they are known by pseudonyms alone. What follows
only brings the folder's other files into line, and is done again by every repeat.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from imlib.campaign import migration
from imlib.campaign.header import amended, reference_to
from imlib.campaign.listing import EndedOffer, ended_offers
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.state import State
from imlib.inputs.spreadsheets import unmarked
from imlib.journal.entries import stored_form
from imlib.journal.journal import Journal
from imlib.journal.private import with_private
from imlib.ledger.events import Amended, Erased
from imlib.ledger.offers import Fate
from imlib.messages import mention, mention_call
from imlib.model.erasure import Erasure, is_pseudonym
from imlib.model.users import KnownUsers
from imlib.records import Names, Shown
from imlib.texts import Texts

_OWN_GRAPH = re.compile(r"graph-[0-9a-f]{8}")


@dataclass(frozen=True, repr=False)
class Forgotten(Shown):
    """`users` counts those who were asked for, and `found` those of them whom the folder knew.

    `cancel` has their coupons that may still work. `unreachable` says where else they may be held,
    and how to clear each place.
    """

    _headline: ClassVar[Names] = ("users", "found", "cancel", "unreachable")
    _listed = "cancel"

    users: int
    found: int
    cancel: list[EndedOffer]
    unreachable: list[str]
    notes: list[str]


def erase(state: State, users: Sequence[str]) -> int:
    """Returns how many of these users the campaign knew, now or before they were erased."""
    found = 0

    def committed(now: Snapshot, journal: Journal) -> bool:
        nonlocal found
        erasure = now.problem.users.erasure or Erasure()
        held = KnownUsers(now.problem.graph).including(_ids_held(now))
        meant, known = _meant_by(users, held), replace(held, erasure=erasure)
        plain = [*map(unmarked, users)]
        is_near = np.isin(plain, [*held.also_meant_by(plain)])
        found = int(np.count_nonzero(is_near | (known.nodes_of(plain) >= 0)))
        new = {erasure.pseudonym_for(user): user for user in meant}
        if not (new := {own: user for own, user in new.items() if own not in erasure.pseudonyms}):
            return True
        return _append(now, journal, replace(erasure, pseudonyms=erasure.pseudonyms | {*new}), new)

    state.commit_and_reopen(committed)
    return found


def _ids_held(now: Snapshot) -> list[str]:
    """All that the history names, whether or not they play a part in the campaign."""
    found: list[str] = []

    def noted(users: Sequence[str]) -> Sequence[str]:
        found.extend(filter(None, users))
        return users

    with_private(now.header | {"events": now.events}, noted, lambda notes: notes)
    return found


def _meant_by(users: Sequence[str], held: KnownUsers) -> set[str]:
    """By the rule of opt-outs. An id that nobody has still gets a pseudonym, for later lists."""
    listed = [u for u in dict.fromkeys([*users, *map(unmarked, users)]) if not is_pseudonym(u)]
    return {*listed, *(other for own in held.also_meant_by(listed).values() for other in own)}


def _append(now: Snapshot, journal: Journal, erasure: Erasure, new: dict[str, str]) -> bool:
    """`new` has the id behind each new pseudonym. False if another writer came first."""
    ledger, graph, waiting = now.ledger, now.problem.graph, now.ledger.open_offers
    ended = waiting[np.isin(ledger.nodes_of(waiting), now.problem.users.nodes_of([*new.values()]))]
    pseudonyms = KnownUsers(graph, Texts.of(new))
    event = Erased(np.arange(graph.num_nodes, len(pseudonyms)), ended, erasure.key)
    events, renamed = [stored_form(event, pseudonyms)], erasure.applied_to(graph, [*new.values()])
    with reference_to(renamed, journal.campaign) as reference:
        if reference and renamed is not graph:
            earlier = amended(now.header, now.events)["graph"]
            events.append(stored_form(Amended({"graph": earlier | reference}, False), pseudonyms))
        return journal.append({"events": events} | migration.restatement(now, journal))


def tidy_up(state: State) -> None:
    """Rewrite the table of ids, and delete what earlier formats and graphs have left."""
    journal = state.journal
    assert journal is not None
    used = (amended(state.now.header, state.now.events)["graph"] or {}).get("store")
    for name in {name.partition("/")[0] for name in journal.campaign.contents()} - {used}:
        if _OWN_GRAPH.fullmatch(name):
            (journal.campaign / name).delete_folder()
    journal.rewrite()


def codes_to_cancel(now: Snapshot, users: Sequence[str]) -> list[EndedOffer]:
    ledger = now.ledger
    unanswered = np.flatnonzero(
        np.isin(ledger.offers.fates, Fate.UNANSWERED) & ledger.are_unexpired
    )
    erasure = now.problem.users.erasure or Erasure()
    others = now.problem.users.nodes_of(erasure.pseudonyms_like(users))
    return ended_offers(now, unanswered[np.isin(ledger.nodes_of(unanswered), others)])


def beyond_reach(now: Snapshot) -> list[str]:
    graph, places = amended(now.header, now.events)["graph"], []
    if graph and not graph["inside"] and graph.get("aliases"):
        places.append(
            f"The shared store {graph['store']} holds their ids. Prepare it again without them, "
            f"with {mention('overwrite', True)}, and give it to every campaign on it with "
            f"{mention_call('amend', graph=None)}."
        )
    if now.problem.request.fit:
        places.append(
            f"The folder of its fit may name them. Run {mention_call('forget')} on that too."
        )
    places += [
        f"The campaigns in {folder} keep their own ids. Run {mention_call('forget')} on each."
        for folder in now.problem.request.beside
    ]
    return [
        *places,
        "Exports elsewhere and your own input files are not changed. Delete their rows.",
        "Catalog tables that imlib wrote are not changed. Delete their rows, and expire the "
        "tables' snapshots.",
        "Backups, a bucket's earlier versions and a graph in imlib's cache are not changed. "
        "Delete them.",
    ]
