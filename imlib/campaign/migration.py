"""All that is known of earlier versions of `imlib-campaign`. Their files stay as they are.

Version 1 stored steps and not events, and no watermark. Up to version 2, a header had no tag, and
a plan with a price no defaults of its own. Up to version 3, the chain held ids.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imlib.arrays import NOBODY
from imlib.campaign.offer_files import listed_offers
from imlib.campaign.snapshot import Snapshot
from imlib.errors import InputError, StorageError
from imlib.graph.network import Graph
from imlib.journal.entries import Stored, stored_form
from imlib.journal.journal import Entry, Journal
from imlib.ledger.events import Adopted, Answered, Closed, Ended, Event, Issued
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import NO_AGENT, Rules
from imlib.model.resolving import UsersSoFar, restored, without_a_graph
from imlib.records import fingerprint
from imlib.request.curves import curve_name
from imlib.request.plain_forms import digests
from imlib.request.request import Request
from imlib.storage.locations import Location

_UNREADABLE = (InputError, ValueError, KeyError, TypeError, OSError, pa.ArrowException)


@dataclass(frozen=True)
class Upcast:
    """A history as the current version would hold it, but for the steps of version 1."""

    header: Entry
    events: list[Stored]
    steps: list[Entry]  # of version 1, unless a later entry has restated them

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Upcast":
        header, steps = entries[0], [*entries[0]["steps"], *entries[1:]]
        if "tag" not in header:
            tag = fingerprint([header[key] for key in ("problem", "policy", "seed")])
            header = header | {"tag": tag, "version": 1}
        events = [e for step in steps for key in ("earlier", "events") for e in step.get(key, ())]
        old = [] if events else [step for step in steps if "events" not in step]
        return cls({"version": 2} | header, events, old)

    def all_events(self, graph: Graph | None, rules: Rules) -> list[Stored]:
        """Version 1 left an offer's agent and cost to be worked out, so its steps are played again.

        Without the graph, no offer has an agent.
        """
        offered = [*{o["user"]: None for step in self.steps for o in step.get("offers", ())}]
        if not offered:
            return self.events or [{"event": "ended"} for step in self.steps if "offers" in step]
        adopters = [user for step in self.steps for user in step.get("adopted", ())]
        request = Request.stored(self.header["problem"])
        so_far = UsersSoFar([*offered, *adopters], offered)
        problem = restored(graph, request, so_far) if graph else without_a_graph(request, so_far)
        nodes = dict(zip(adopters, problem.users.nodes_of(adopters).tolist(), strict=True))
        ledger, latest, found = Ledger(problem, rules), dict[str, int](), []
        for step in self.steps:
            for event in _events(step, ledger, latest, nodes):
                ledger.apply(event)
                found.append(stored_form(event, problem.users))
        return found

    def carried(self, events: list[Stored]) -> Entry:
        """What the next entry must hold, so that the graph of the old steps is needed no more."""
        return {"earlier": events} if self.steps else {}


def restatement(now: Snapshot, journal: Journal) -> Entry:
    """What an erasure's entry must hold, so that the entries which have ids can be blanked."""
    return (
        {"restated": now.header | {"steps": [{"events": now.events}]}} if journal.holds_ids else {}
    )


def identities(header: Entry, request: Request) -> tuple[Entry, Entry]:
    """What identifies the call that planned this campaign, and the digests to hold against that."""
    stored = {
        flag.lstrip("-").replace("-", "_"): own for flag, own in header.get("request", {}).items()
    }
    if header["version"] < 3:  # it was planned under the paper's defaults
        terms = request.terms
        request = replace(request, terms=terms.without(terms.defaults))
    if header["version"] < 4 and stored:  # it noted the options as they were given
        usual = digests(Request())
        stored |= {
            n: usual[n] for n in usual if stored.get(n) in (None, fingerprint([]), fingerprint({}))
        }
        stored["default_curve"] = stored["default_curve"] and curve_name(stored["default_curve"])
    return stored, digests(request)


def has_curves_only_within_reach(header: Entry) -> bool:
    return bool(header["version"] == 1)


def pages_name_users(header: Entry) -> bool:
    return bool(header["version"] < 3)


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


@contextmanager
def if_readable() -> Iterator[None]:
    try:
        yield
    except StorageError:
        raise
    except _UNREADABLE:
        pass


@dataclass
class Views:
    """How far a folder without a watermark shows that its campaign has got."""

    rounds: int = 0
    open_offers: int | None = None  # in the last of those rounds
    adopters: int = 0
    done: bool = False

    @classmethod
    def of(cls, folder: Location) -> "Views":
        found = cls()
        with if_readable():
            result = json.loads((folder / "result.json").read())
            found._saw(int(result["round"]), len(result["offers"]))
            found.adopters, found.done = int(result["adopters"]), bool(result["done"])
        with if_readable():
            file = pa.BufferReader((folder / "offers.parquet").read())
            rounds = pq.read_table(file, columns=["round"])["round"].to_pylist()
            found._saw(int(max(rounds)), len(rounds))
        with if_readable():
            found._saw(max(int(each) for each, _ in listed_offers(folder / "offers.csv") or ()))
        return found

    def _saw(self, number: int, open_offers: int | None = None) -> None:
        if number > self.rounds:
            self.rounds, self.open_offers = number, open_offers
        elif number == self.rounds and None not in (open_offers, self.open_offers):
            self.open_offers = min(open_offers or 0, self.open_offers or 0)

    def are_ahead_of(self, ledger: Ledger | None) -> bool:
        if ledger is None:
            return self.rounds > 1 or self.adopters > 0
        waiting = len(ledger.open_offers)
        shown = self.rounds, -(waiting if self.open_offers is None else self.open_offers)
        most_adopters = len(ledger.adopters) + len(ledger.reported.taken_back)
        is_ahead = shown > (ledger.rounds, -waiting) or self.done > ledger.done
        return is_ahead or self.adopters > most_adopters
