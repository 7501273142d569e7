"""A campaign at one moment: its header, its events, and the planner and ledger that they give."""

from dataclasses import dataclass, field, replace
from functools import partial

from imlib.campaign.header import amended, request_of
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.journal.entries import Stored, kind_of, read_events, stored_form, users_so_far
from imlib.journal.journal import Entry
from imlib.ledger.events import Closed, Dated, Ended, Event, Postponed, Waited
from imlib.ledger.ledger import Ledger
from imlib.model.problem import Problem, varied
from imlib.model.resolving import restored
from imlib.model.users import KnownUsers
from imlib.policies.catalog import policy
from imlib.policies.policy import Policy
from imlib.request.fit import Draws
from imlib.sampling.coins import stream, uniforms
from imlib.simulation.planner import Planner


@dataclass(frozen=True)
class Snapshot:
    """Never changed once it is shared, so a reader needs no lock."""

    header: Entry
    events: list[Stored]
    planner: Planner
    ledger: Ledger
    tag: str

    @classmethod
    def replayed(
        cls, header: Entry, events: list[Stored], graph: Graph, chosen: Policy, engine: Engine
    ) -> "Snapshot":
        """Only the latest graph is needed, and no policy runs."""
        now = amended(header, events)
        problem = restored(graph, request_of(header, events), users_so_far(events))
        problem = varied(problem, skipped=header["skipped"], notes=header["problem_notes"])
        if chosen.rounds != now["policy"]["rounds"]:
            chosen = policy(chosen.name, rounds=now["policy"]["rounds"])
        planner = Planner.of(
            problem, chosen, header["seed"], engine, Sampling(**header["sampling"])
        )
        start = cls(header, [], planner, planner.new_ledger(), header["tag"])
        found = start._applied(events)
        assert found is not None
        return found

    @property
    def problem(self) -> Problem:
        return self.planner.problem

    def with_header(self, header: Entry) -> "Snapshot":
        return replace(self, header=header)

    def _applied(self, events: list[Stored]) -> "Snapshot | None":
        read, ledger = read_events(events, self.problem.users), self.ledger.copy()
        if read is None:
            return None
        draws = self.problem.fit.draws if self.problem.fit else Draws()
        for count, event in enumerate(read, len(self.events) + 1):
            ledger.apply(event)
            if [self.tag, count] in (sources := (draws.answers_of, draws.adopters_of)):
                answers, adopters = (
                    ledger.evidence if source == [self.tag, count] else earlier
                    for source, earlier in zip(sources, ledger.fitted, strict=True)
                )
                ledger.fitted = answers, adopters
        return replace(self, events=[*self.events, *events], ledger=ledger)

    def after(self, events: list[Stored], graph: Graph | None = None) -> "Snapshot":
        """`graph` is the new one, if one of these events replaces it."""
        if not events:
            return self
        is_same = not any(kind_of(event).changes_problem for event in events)
        if is_same and (found := self._applied(events)):
            return found
        where = graph or self.problem.graph, self.planner.policy, self.planner.oracle.engine
        return Snapshot.replayed(self.header, [*self.events, *events], *where)

    def ended(self) -> "Snapshot":
        """With no more rounds to come. Its coupons work on until they expire."""
        draft = Draft.on(self)
        if len(self.ledger.open_offers):
            draft.add(Closed(self.ledger.open_offers))
        if not self.ledger.done:
            draft.add(Ended())
        return draft.done()

    def advanced(self) -> "Snapshot":
        """With offers open, or else waiting or at its end. A round may be withheld whole."""
        draft = Draft.on(self)
        while not len(draft.ledger.open_offers) and not draft.ledger.done:
            if draft.ledger.clock.is_waiting:
                break
            key = stream(self.planner.oracle.seed, "holdout", self.tag)
            coins = partial(uniforms, key, draft.ledger.rounds)
            draft.add(self.planner.next_round(draft.ledger, coins, is_live=True))
        return draft.done()


def described(event: Event, ledger: Ledger) -> str:
    """The event as a noun phrase, with a date for its day."""
    if not isinstance(event, Dated | Postponed | Waited):
        return str(event)
    day = event.until if isinstance(event, Waited) else event.day
    when = ledger.clock.date_of(day)
    return str(event).replace(f"day {day}", when) if when else str(event)


@dataclass
class Draft:
    """Events that are not stored yet, and a ledger to which they are applied as they come."""

    snapshot: Snapshot
    ledger: Ledger
    users: KnownUsers
    events: list[Stored] = field(default_factory=list)
    told: list[str] = field(default_factory=list)  # each event, as a noun phrase
    notes: list[str] = field(default_factory=list)

    @classmethod
    def on(cls, snapshot: Snapshot) -> "Draft":
        return cls(snapshot, snapshot.ledger.copy(), snapshot.problem.users)

    def add(self, event: Event) -> None:
        self.ledger.apply(event)
        self.events.append(stored_form(event, self.users))
        self.told.append(described(event, self.ledger))

    def catch_up(self) -> None:
        """Let `snapshot` hold the events so far, which must not change the problem."""
        self.snapshot, self.events = replace(self.done(), ledger=self.ledger.copy()), []

    def done(self) -> Snapshot:
        before = self.snapshot
        is_wider = len(self.users) > len(before.problem.users)
        if is_wider or any(kind_of(event).changes_problem for event in self.events):
            return before.after(self.events)
        return replace(before, events=[*before.events, *self.events], ledger=self.ledger)
