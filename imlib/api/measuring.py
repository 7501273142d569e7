"""The work of `imlib.measure`: read the buyers, of campaigns or of any experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from imlib.api.arguments import graph_of, several_tables, tell_assumptions
from imlib.arrays import NOBODY
from imlib.campaign.measuring import Measurement, measurement, measurement_of_trial
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.state import State
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.fitting.effect import Trial
from imlib.graph.reading import GraphOptions
from imlib.inputs.assignments import read_assignments
from imlib.inputs.opened import Table
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import user_table
from imlib.inputs.user_table import UserTable
from imlib.model.lookup import UserLookup


def measured(
    states: Sequence[State], adopted: Any, skip_unknown: bool, options: Mapping[str, Any]
) -> Measurement:
    adopted = open_tables({**options, "adopted": adopted}, text_is_path=True)["adopted"]
    found, notes = [], list[str]()
    for state, table in zip(states, _lists_of(adopted, len(states)), strict=True):
        now, name = state.latest(), str(state.journal.campaign) if state.journal else None
        lookup = UserLookup(now.problem.users, skip_unknown)
        found.append((name, now, lookup.known(table, "adopter")))
        notes += lookup.notes
    _check_apart([now for _, now, _ in found])
    return measurement(found, list(dict.fromkeys(notes)))


def measured_trial(arguments: Mapping[str, Any], skip_unknown: bool, engine: Engine) -> Measurement:
    """Within each stratum, every user is taken to have had the same chance of being treated."""
    given = open_tables(arguments, text_is_path=True)
    if not isinstance(given["assigned"], Table):
        raise InputError("assigned must be a file or a data frame")
    table, (buyers,) = read_assignments(given["assigned"]), _lists_of(given["adopted"], 1)
    graph = graph_of(given["graph"], GraphOptions.of(given), engine)
    lookup = UserLookup(graph, skip_unknown)
    lookup.admit(table := lookup.settled(table))
    nodes = lookup.users.nodes_of(table.users)
    order = np.argsort(nodes)
    is_treated, names = (np.array(column)[order] for column in zip(*table.values, strict=True))
    strata = np.unique(names, return_inverse=True)[1]
    shares = (np.bincount(strata, is_treated) / np.bincount(strata))[strata]
    if not (shares % 1).any():
        raise InputError(f"{table.name}: no stratum has both treated and untreated users")
    trial = Trial(graph, len(lookup.users), NOBODY, nodes[order], is_treated, shares, strata)
    adopters = lookup.known(buyers, "adopter")
    tell_assumptions(graph, [table])
    return measurement_of_trial(table.name, trial, adopters, lookup.notes)


def _lists_of(adopted: Any, count: int) -> list[UserTable]:
    if not count:
        raise InputError("give at least one campaign, or --assigned")
    tables = [user_table("adopted", each) for each in several_tables(adopted)]
    if len(tables) not in (1, count):
        raise InputError(
            f"give one list of adopters, or one for each of {counted(count, 'campaign')}"
        )
    for table in (table for table in tables if not table.users and table.doubts):
        raise InputError(table.doubts[-1])  # --where has left nobody
    tell_assumptions(None, tables)
    return tables * (count // len(tables))


def _check_apart(campaigns: list[Snapshot]) -> None:
    """The same request draws the same holdout, and its errors would not be independent."""
    if len({now.tag for now in campaigns}) < len(campaigns):
        raise InputError(
            "two of these are the same campaign, or were planned alike and so withheld from the "
            "same users; measure them one at a time, and give each new one its own --seed"
        )
