"""The work of `imlib.measure`: read the buyers, of campaigns or of any experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from imlib.api.arguments import graph_of, several_tables, tell_assumptions
from imlib.campaign.measuring import Measurement, measurement, measurement_of_trial
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.state import State
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_date, counted, quoted
from imlib.fitting.balance import refuse_imbalance
from imlib.fitting.design import Design
from imlib.fitting.effect import Trial
from imlib.graph.reading import GraphOptions
from imlib.inputs.assignments import Assignments, read_assignments
from imlib.inputs.opened import Table, refuse_unsettled
from imlib.inputs.purchases import Starts, ask_about_later_assignments, buyers_of
from imlib.inputs.settling import open_tables
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.tables import user_table
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.lookup import UserLookup


def measured(
    states: Sequence[State], adopted: Any, skip_unknown: bool, options: Mapping[str, Any]
) -> Measurement:
    adopted = open_tables({**options, "adopted": adopted}, text_is_path=True)["adopted"]
    found, notes = [], list[str]()
    for state, given in zip(states, _one_for_each(adopted, len(states)), strict=True):
        now, name = state.latest(), str(state.journal.campaign) if state.journal else None
        table = _buyers(given, Starts.on(now.ledger.clock.start))
        lookup = UserLookup(now.problem.users, skip_unknown)
        found.append((name, now, lookup.known(table, "adopter")))
        notes += lookup.notes
    _check_apart([now for _, now, _ in found])
    return measurement(found, list(dict.fromkeys(notes)))


def measured_trial(arguments: Mapping[str, Any], skip_unknown: bool, engine: Engine) -> Measurement:
    """Within each stratum, every unit is taken to have had the same chance of each arm."""
    given = open_tables(arguments, text_is_path=True)
    if not isinstance(given["assigned"], Table):
        raise InputError("assigned must be a file or a data frame")
    assigned = read_assignments(given["assigned"], given["control"])
    design = Design.of(assigned.arms, [assigned.columns])
    refuse_imbalance(design, [assigned.columns])
    refuse_unsettled([given["assigned"]])
    starts = _starts(assigned, design, given["start"])
    adopted = _one_for_each(given["adopted"], 1)[0]
    if starts is None:
        ask_about_later_assignments(given["assigned"], adopted)
    buyers = _buyers(adopted, starts)
    graph = graph_of(given["graph"], GraphOptions.of(given), engine)
    lookup = UserLookup(graph, skip_unknown)
    lookup.admit(table := lookup.settled(assigned.table))
    nodes = lookup.users.nodes_of(table.users)
    design, nodes = design.take(np.argsort(nodes)), np.sort(nodes)

    def against_the_control(arms: Sequence[int], what: str) -> Trial:
        rows = np.flatnonzero(np.isin(design.arms, [0, *arms]))
        if not design.take(rows).are_comparable.any():
            raise InputError(f"{table.name}: no stratum has both {what} and untreated users")
        return Trial.dealt(graph, len(lookup.users), nodes[rows], design.take(rows))

    names = dict(enumerate(assigned.names[1:], 1))
    whole = against_the_control([*names], "treated")
    arms = {
        name: against_the_control([arm], quoted(name)) if len(names) > 1 else whole
        for arm, name in names.items()
    }
    adopters, notes = lookup.known(buyers, "adopter"), lookup.notes
    if lone := len(nodes) - len(whole.sent) - len(whole.withheld):
        notes.append(f"Left out {counted(lone, 'user')} in strata that have only one arm.")
    tell_assumptions(graph, [table])
    return measurement_of_trial(table.name, whole, arms, adopters, notes)


def _starts(assigned: Assignments, design: Design, start: Any) -> Starts | None:
    """Each user's own day. The others, such as friends, count from `start` or the earliest.

    A user without a date gets the earliest of their stratum. So a control arm without dates has as
    long to buy as the treated, whom `refuse_imbalance` has then held to one day in each stratum.
    """
    stated = None if start is None else Starts.on(check_date(mention("start"), start).isoformat())
    if assigned.days is None or np.isnan(assigned.days).all():
        return stated
    first = stated.first if stated else int(np.nanmin(assigned.days))
    earliest = np.full(design.strata.max() + 1, np.nan)
    np.fmin.at(earliest, design.strata, assigned.days)
    own = np.where(np.isnan(assigned.days), earliest[design.strata], assigned.days)
    days = np.fmax(own, first).astype(np.int64).tolist()
    return Starts(first, dict(zip(map(unmarked, assigned.table.users), days, strict=True)))


def _one_for_each(adopted: Any, count: int) -> list[Any]:
    if not count:
        raise InputError(f"give at least one campaign, or {mention('assigned')}")
    tables = several_tables(adopted)
    if len(tables) not in (1, count):
        raise InputError(
            f"give one list of adopters, or one for each of {counted(count, 'campaign')}"
        )
    # A list may be an iterator, which can be read only once.
    tables = [each if isinstance(each, Table) else user_table("adopted", each) for each in tables]
    return tables * (count // len(tables))


def _buyers(given: Any, starts: Starts | None) -> UserTable:
    table = buyers_of(given, starts)
    if isinstance(given, Table) and given.survey.rows and not given.survey.kept:
        raise InputError(given.doubts[-1])  # --where has left nobody
    tell_assumptions(None, [table])
    return table


def _check_apart(campaigns: list[Snapshot]) -> None:
    """The same request draws the same holdout, and its errors would not be independent."""
    if len({now.tag for now in campaigns}) < len(campaigns):
        raise InputError(
            "two of these are the same campaign, or were planned alike and so withheld from the "
            "same users; measure them one at a time, and give each new one its own "
            f"{mention('seed')}"
        )
