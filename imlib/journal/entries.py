"""Events as a campaign stores them: plain data, with users by id."""

import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.ledger.events import DatesTakenBack, Erased, Event, Introduced, Issued
from imlib.model.erasure import Erasure
from imlib.model.resolving import UsersSoFar
from imlib.model.users import KnownUsers
from imlib.texts import Texts

Stored = dict[str, Any]


def _name(kind: type[Event]) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


_KINDS = {_name(kind): kind for kind in Event.__subclasses__()}


def kind_of(stored: Stored) -> type[Event]:
    return _KINDS[stored["event"]]


def _array_fields(kind: type[Event]) -> dict[str, str]:
    """Return each array field of an event, with "users" if it holds users, or else its dtype."""
    hints = typing.get_type_hints(kind, include_extras=True)
    return {
        name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")
    }


_ARRAYS = {name: _array_fields(kind) for name, kind in _KINDS.items()}


def stored_form(event: Event, users: KnownUsers) -> Stored:
    stored, arrays = {"event": _name(type(event))}, _ARRAYS[_name(type(event))]
    for name, value in ((each.name, getattr(event, each.name)) for each in fields(event)):
        if name in arrays:
            value = users.ids_of(value) if arrays[name] == "users" else value.tolist()
        stored[name] = value
    return stored


def fields_with_users(stored: Stored) -> list[str]:
    return [name for name, holds in _ARRAYS[stored["event"]].items() if holds == "users"]


def erasure_of(stored: Iterable[Stored], earlier: Erasure | None = None) -> Erasure | None:
    """Return `earlier` extended by the erasures among these events, or itself if there are none."""
    for each in (each for each in stored if kind_of(each) is Erased):
        earlier = Erasure(
            each["key"], frozenset([*each["users"], *(earlier or Erasure()).pseudonyms])
        )
    return earlier


def _users_named(stored: Iterable[Stored]) -> Texts:
    """Return the id of each user whom these events name, once, in the order of first mention."""
    return Texts.of(*(each[n] for each in stored for n in fields_with_users(each))).distinct()


def read_events(stored: Sequence[Stored], users: KnownUsers) -> list[Event] | None:
    """Return the events with nodes in place of ids, or None if one names an unknown user."""
    lists = [Texts.of(each[name]) for each in stored for name in fields_with_users(each)]
    named = Texts.of(*lists)
    nodes = users.nodes_of(distinct := named.distinct())
    if (nodes < 0).any():
        return None
    nodes = np.append(nodes, -1)[distinct.rows_of(named)]
    parts = iter(np.split(nodes, np.cumsum([*map(len, lists)], dtype=np.int64)))
    return [_event(each, parts) for each in stored]


def _event(stored: Stored, nodes: Iterator[Array]) -> Event:
    """Return one event. `nodes` yields an array for each of its fields of users, in turn."""
    kind = kind_of(stored)
    values = {each.name: stored[each.name] for each in fields(kind) if each.name in stored}
    for name, holds in _ARRAYS[stored["event"]].items():
        if name in values:  # or else an earlier version did not store it, and its default stands
            values[name] = next(nodes) if holds == "users" else np.array(values[name], holds)
    return kind(**values)


def rounds_by_event(stored: Iterable[Stored]) -> list[int]:
    """Return the number of rounds after each event, not counting those taken back."""
    counts, count = [], 0
    for each in stored:
        count = each["rounds"] if kind_of(each) is DatesTakenBack else count
        count += kind_of(each) is Issued
        counts.append(count)
    return counts


def users_so_far(stored: list[Stored]) -> UsersSoFar:
    offered = Texts.of(*(each["users"] for each in stored if kind_of(each) is Issued))
    introduced: dict[str, list[str]] = {}
    for each in (each for each in stored if kind_of(each) is Introduced):
        lists = Ragged.of_sizes(each["sizes"], np.array([*each["friends"]], object))
        introduced |= {agent: lists.row(i).tolist() for i, agent in enumerate(each["agents"])}
    return UsersSoFar(_users_named(stored), offered.distinct(), introduced, erasure_of(stored))
