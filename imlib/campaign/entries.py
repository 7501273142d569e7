"""What one step adds to a campaign's history, by text id, and how a ledger is rebuilt from that."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.campaign.journal import Entry
from imlib.errors import InputError, counted, quoted
from imlib.inputs.answers import Answer
from imlib.model.ledger import Ledger
from imlib.model.offers import ACCEPTED, OPEN, Batch, Decision
from imlib.model.problem import Problem
from imlib.simulation.planner import Planner


@dataclass(frozen=True)
class News:
    """What a user brings back. Any of it may be known already."""

    answers: Sequence[Answer] = ()
    adopters: Array = field(default_factory=lambda: NOBODY)  # nodes; customers are passed over
    close: int | None = None  # the round whose open offers count as refused


def take_step(planner: Planner, ledger: Ledger, news: News, advance: bool) -> Entry:
    """Apply the news, and with `advance` issue a round if none is open. Returns what was new."""
    problem, ids = planner.problem, planner.problem.neighbourhood.ids
    entry: Entry = {}
    answers = _new_answers(problem, ledger, news.answers)
    if news.close is not None and not 1 <= news.close <= len(ledger.rounds):
        had = counted(len(ledger.rounds), "round")
        raise InputError(f"round {news.close} cannot be closed: the campaign has had {had}")
    closed = [row for row in ledger.open_rows.tolist() if news.close == len(ledger.rounds)]
    closed = [row for row in closed if row not in answers]
    if answers or closed:
        users = [ids[position] for position in ledger.rounds[-1].positions]
        entry["answers"] = {users[row]: accepted for row, accepted in sorted(answers.items())}
        entry["closed"] = [users[row] for row in closed]
        _answer(problem, ledger, entry)
    adopters = np.setdiff1d(news.adopters, problem.audience.blocked(ledger.adopters))
    if len(adopters):
        entry["adopted"] = problem.graph.ids_of(adopters)
        ledger.report(adopters)
    if advance and not len(ledger.open_rows) and not ledger.done:
        decision = planner.advance(ledger, is_live=True)
        entry["offers"] = [
            {
                "user": ids[position],
                "stage": int(batch.stage),
                "millionths": int(amount),
                "gain": float(gain),
            }
            for batch in decision.batches
            if batch.gains is not None
            for position, amount, gain in zip(
                batch.positions, batch.amounts, batch.gains, strict=True
            )
        ]
        entry["memo"] = [[row, *values] for row, values in decision.memo.items()]
    return entry


def _new_answers(problem: Problem, ledger: Ledger, answers: Iterable[Answer]) -> dict[int, bool]:
    """By row of the last round. An answer that cannot be right is refused by its line."""
    found: dict[int, bool] = {}
    offered = offers_by_user(problem, ledger) if answers else {}
    for answer in answers:
        who = f"{answer.where}: user {quoted(answer.user)}"
        rounds = offered.get(answer.user, {})
        fitting = [number for number in rounds if answer.round in (None, number)]
        if not fitting:
            raise InputError(
                f"{who} has had no offer"
                + (f" in round {answer.round}" * (answer.round is not None))
            )
        if len(fitting) > 1:
            raise InputError(
                f"{who} has had offers in rounds {', '.join(map(str, fitting))}; "
                "say which with a `round` column or --round"
            )
        number, row = fitting[0], rounds[fitting[0]]
        known = ledger.rounds[number - 1].answers[row]
        if known == OPEN and found.setdefault(row, answer.accepted) != answer.accepted:
            raise InputError(f"{who} is given as both accepted and refused")
        if known != OPEN and (known == ACCEPTED) != answer.accepted:
            earlier = "accepted" if known == ACCEPTED else "refused"
            raise InputError(f"{who} has already {earlier}, in round {number}")
    return found


def offers_by_user(problem: Problem, ledger: Ledger) -> dict[str, dict[int, int]]:
    """For each user, the rounds in which they had an offer, each with that offer's row."""
    offered: dict[str, dict[int, int]] = {}
    for number, issued in enumerate(ledger.rounds, 1):
        for row, position in enumerate(issued.positions.tolist()):
            offered.setdefault(problem.neighbourhood.ids[position], {})[number] = row
    return offered


def _answer(problem: Problem, ledger: Ledger, entry: Entry) -> None:
    answers = entry["answers"] | dict.fromkeys(entry["closed"], False)
    positions = [problem.neighbourhood.positions[user] for user in answers]
    ledger.answer(
        np.searchsorted(ledger.rounds[-1].positions, positions), np.array([*answers.values()])
    )


def replay(problem: Problem, ledger: Ledger, entries: Sequence[Entry]) -> None:
    """Offers are taken as they were issued. No policy runs."""
    adopters = [user for entry in entries for user in entry.get("adopted", ())]
    nodes = dict(zip(adopters, problem.graph.nodes_of(adopters).tolist(), strict=True))
    for entry in entries:
        if "answers" in entry:
            _answer(problem, ledger, entry)
        if "adopted" in entry:
            ledger.report(np.array([nodes[user] for user in entry["adopted"]]))
        if "offers" in entry:
            memo = {row: values for row, *values in entry["memo"]}
            ledger.issue(
                Decision([_batch(problem, entry["offers"], stage) for stage in (1, 2)], memo)
            )


def _batch(problem: Problem, offers: list[Entry], stage: int) -> Batch:
    own = [offer for offer in offers if offer["stage"] == stage]
    positions = [problem.neighbourhood.positions[offer["user"]] for offer in own]
    amounts, gains = (np.array([offer[key] for offer in own]) for key in ("millionths", "gain"))
    return Batch(stage, np.array(positions), amounts, gains)
