"""Checks tables of users against the graph."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.graph.network import Graph, no_graph
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.audience import Audience, Values, checked_values
from imlib.model.users import KnownUsers
from imlib.request.curves import CurvePoints
from imlib.texts import Texts

_MOST_COMPARED = 10_000  # unknown ids that are searched for near matches, which bounds the time
# Of the ids that match. Lost zeros change about a tenth, and chance far fewer.
MOST_NEAR_MATCHES = 0.02
_FEWEST_TIED = 0.02  # of the contacts. Fewer in the graph are chance matches of another kind of id


class UserLookup:
    """Looks users up. One who is not in the graph is refused, or else skipped and counted.

    `is_stored` says that the tables are a campaign's own, which have passed once.
    """

    def __init__(self, graph: object, skip_unknown: bool, is_stored: bool = False) -> None:
        graph = no_graph() if graph is None else graph
        if not isinstance(graph, Graph | KnownUsers):
            kind = f"{type(graph).__module__.partition('.')[0]}.{type(graph).__name__}"
            raise InputError(f"the graph must come from imlib.read_graph, not be a {kind}")
        self.users = graph if isinstance(graph, KnownUsers) else KnownUsers(graph)
        self.notes: list[str] = []
        self.barred: set[str] = set()  # by the tables so far
        self.admits_untied = False
        self._skips, self._is_stored = skip_unknown, is_stored
        self._is_told_to_skip = skip_unknown
        self._a_user = "in the graph"
        if not self.users.graph.num_nodes:  # then other people than the contacts play no part
            self._skips, self._a_user = True, "among the contacts"

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]

    def table(self, argument: str, given: Any) -> UserTable:
        return self.settled(UserTable.of(argument, given))

    def settled(self, table: UserTable) -> UserTable:
        """The table as this graph shows it to be meant. Settling it again changes nothing."""
        self._note(*table.doubts)
        self.barred |= table.barred
        table = self._without_marks(self._with_first_rows(table))
        table = table if self._is_stored else table.renamed(self.users.pseudonyms_of(table.users))
        if not table.kind.protects:
            return table
        if self._is_stored:  # an amendment may have brought in those whom it names
            others = self.users.also_meant_by(table.users).values()
            new = sorted({other for own in others for other in own}.difference(table.users))
            return table.extended(new, [table.name] * len(new))
        return self._with_lookalikes(self._with_other_spellings(table))

    def admit(self, contacts: UserTable, are_added: bool = False) -> None:
        """Makes users of the contacts who have no known tie. The table is `settled` already.

        Contacts who `are_added` to a campaign may all be new, if unknown users are allowed.
        """
        graph, self.admits_untied = self.users.graph, True
        unknown = np.flatnonzero(self.users.nodes_of(contacts.users) < 0)
        if not len(unknown):
            return
        first, tied = unknown[0], len(contacts.users) - len(unknown)
        if graph.num_nodes:
            advice = self._advice(contacts, unknown.tolist())
            where = f"{contacts.lines[first]}: user {quoted(contacts.users[first])}"
            is_other_kind = tied < _FEWEST_TIED * min(len(contacts.users), graph.num_nodes)
            is_other_kind &= not (are_added and self._skips)
            if is_other_kind or ("nearly matches" in advice and not self._skips):
                raise InputError(
                    f"{where} is not in the graph, which has {tied:,} of these "
                    f"{len(contacts.users):,}{advice or '; is it another kind of id?'}"
                )
            self._note(f"Contacts with no known tie, who pass nothing on: {len(unknown):,}.")
        new = contacts.users.take(unknown).ascending()
        self.users = replace(self.users, outsiders=Texts.of(self.users.outsiders, new))

    def barred_users(self) -> UserTable | None:
        """Those whom any table so far says to leave alone, however it spells them."""
        users = sorted({*self.barred, *map(unmarked, self.barred)})
        others = [other for own in self.users.also_meant_by(users).values() for other in own]
        known = self.users.ids_of(self.users.known_among([*users, *others]))
        return UserTable.of("exclude", sorted({*self.barred, *known})) if users else None

    def allowed(self, nodes: Array) -> Array:
        """Those of these nodes whom no table so far says to leave alone, ascending."""
        barred = self.barred_users()
        return np.setdiff1d(nodes, self.users.known_among(barred.users if barred else []))

    def _with_first_rows(self, table: UserTable) -> UserTable:
        """A row that names a user of the graph is no header, title or comment."""
        title = table.doubtful_title
        if title and self.users.nodes_of([title, unmarked(title)]).max() < 0:
            raise InputError(
                f"{table.name}: {quoted(title)} is no user of the graph, and no title that imlib "
                f"knows; if the users are below it, give {mention('columns', f'user={title}')}"
            )
        cells = [*table.passed_over]
        if not cells and not title:
            return table
        nodes = (
            self.users.nodes_of([*cells, *map(unmarked, cells)]).reshape(2, -1).max(0, initial=-1)
        )
        users = [cell for cell, node in zip(cells, nodes, strict=True) if node >= 0]
        lines = [table.passed_over[user] for user in users]
        for user, line in zip(users, lines, strict=True):
            if table.kind.required[1:]:
                raise InputError(
                    f"{line}: {quoted(user)} is a user of the graph, so this is no header or "
                    f"comment; put a header above it that names {', '.join(table.kind.required)}"
                )
            self._note(f"{line}: {quoted(user)} is a user of the graph, so the row is read as one.")
        return replace(table.extended(users, lines), passed_over={}, doubtful_title=None)

    def _without_marks(self, table: UserTable) -> UserTable:
        ids = table.users.arrow
        marked = ids.filter(pc.or_(pc.starts_with(ids, "'"), pc.starts_with(ids, "="))).to_pylist()
        if not marked:
            return table
        as_written, bare = (
            self.users.nodes_of(each) for each in (marked, [*map(unmarked, marked)])
        )
        meant = {
            marked[i]: unmarked(marked[i]) for i in np.flatnonzero((as_written < 0) & (bare >= 0))
        }
        return table.renamed(meant)

    def _with_other_spellings(self, table: UserTable) -> UserTable:
        """Ids that differ only in case or Unicode form are protected too."""
        others = self.users.spellings_of(table.users)
        is_unknown = self.users.nodes_of([*others]) < 0
        table = table.renamed(
            {u: others[u][0] for u, no in zip(others, is_unknown, strict=True) if no}
        )
        new = sorted({other for own in others.values() for other in own} - {*table.users})
        for user in [*others][:1]:
            example = f"{quoted(others[user][0])} for {quoted(user)}"
            self._note(f"{table.name}: other spellings count too, as {example}.")
        return table.extended(new, [table.name] * len(new))

    def _with_lookalikes(self, table: UserTable) -> UserTable:
        """A list that protects people is never passed over, and in doubt it protects more."""
        unknown = np.flatnonzero(self.users.nodes_of(table.users) < 0).tolist()
        if not unknown or not self._skips:
            return table
        if len(unknown) == len(table.users):
            raise InputError(
                f"{table.lines[0]}: user {quoted(table.users[0])} is not {self._a_user}, nor is "
                "anyone else of this list, so it would protect nobody"
                + self._advice(table, unknown)
            )
        alike = self.users.ids_like([table.users[row] for row in unknown])
        if new := sorted({other for own in alike.values() for other in own} - {*table.users}):
            written = next(user for user in alike if new[0] in alike[user])
            self._note(
                f"{table.name}: {counted(len(new), 'user')} whom it nearly names, as "
                f"{quoted(written)} does {quoted(new[0])}, will get no offer either."
            )
        return table.extended(new, [table.name] * len(new))

    def _advice(self, table: UserTable, unknown: list[int]) -> str:
        """What may have kept these users from being found."""
        users = [table.users[row] for row in unknown[:_MOST_COMPARED]]
        for user, alike in () if self._is_stored else self.users.ids_like(users).items():
            return f"; {quoted(user)} nearly matches {quoted(alike[0])}, but ids must match exactly"
        if table.other_titles and 2 * len(unknown) > len(table.users):
            titles = " or ".join(map(quoted, table.other_titles[:5]))
            return (
                f"; if the graph's ids are in column {titles}, name it with "
                f"{mention('user_column')}"
            )
        return ""

    def check_kind_of_ids(
        self, name: str, users: Sequence[str], among: str | None = None, is_strict: bool = True
    ) -> None:
        """Refuses a table that may list other people too, if its ids seem changed or foreign.

        With `skip_unknown`, only one that `is_strict` is refused, and only for many near matches.
        """
        is_known = self.users.nodes_of(users) >= 0
        if is_known.all() or (self._is_told_to_skip and not is_strict):
            return
        unknown = [users[row] for row in np.flatnonzero(~is_known)[:_MOST_COMPARED].tolist()]
        alike, known = self.users.ids_like(unknown), int(is_known.sum())
        listed = {*users} if alike else set()
        near = [(user, own[0]) for user, own in alike.items() if not listed >= {*own}]
        share_compared = len(unknown) / (len(users) - known)
        if len(near) > MOST_NEAR_MATCHES * known * share_compared * self._is_told_to_skip:
            raise InputError(
                f"{name}: user {quoted(near[0][0])} is not {among or self._a_user}, but nearly "
                f"matches {quoted(near[0][1])}; in all, that holds for {counted(len(near), 'id')}. "
                "Ids must match exactly, so export them as text, with their zeros and case"
            )
        if not known:
            raise InputError(
                f"{name}: user {quoted(users[0])} is not {among or self._a_user}, nor is anyone "
                "else of this table"
            )
        if known < _FEWEST_TIED * min(len(users), len(self.users)) and not self._is_told_to_skip:
            raise InputError(
                f"{name}: only {known:,} of its {len(users):,} users are {among or self._a_user}; "
                f"is it another kind of id? If not, give {mention('skip_unknown', True)}"
            )

    def nodes(self, table: UserTable, what: str) -> Array:
        """Each user's node, or -1 if skipped. The table is `settled` already."""
        nodes = self.users.nodes_of(table.users)
        unknown = np.flatnonzero(nodes < 0).tolist()
        advice = self._advice(table, unknown) if unknown else ""
        if table.guests and not self._skips:
            mend = f"{mention('skip_unknown', True)} skips such guests' orders"
            raise InputError(f"{table.guests[0]}: the user is empty; {mend}")
        if table.kind.is_of_buyers and not self._is_stored and len(unknown) == len(nodes):
            for user, line in zip(table.users, table.lines, strict=True):
                raise InputError(
                    f"{line}: user {quoted(user)} is not {self._a_user}, nor is anyone else of "
                    f"this list{advice}"
                )
            if table.guests:
                raise InputError(f"{table.name}: no row has a user of the graph")
        if unknown and self._skips and not table.kind.protects and not self._is_stored:
            self.check_kind_of_ids(table.name, table.users, is_strict=table.kind.is_of_buyers)
        if table.guests:
            self._note(f"{table.name}: Skipped {counted(len(table.guests), 'row')} without a user.")
        if unknown and not self._skips:
            row, more = unknown[0], len(unknown) - 1
            others = f", nor are {counted(more, 'other user')}" if more else ""
            may_skip = not (table.kind.protects and nodes.max() < 0)
            mend = advice or f"; {mention('skip_unknown', True)} drops such users" * may_skip
            user = quoted(table.users[row])
            raise InputError(f"{table.lines[row]}: user {user} is not in the graph{others}{mend}")
        if unknown:
            self.notes.append(f"Dropped {counted(len(unknown), what)} not {self._a_user}{advice}.")
        return nodes

    def known(self, table: UserTable, what: str) -> Array:
        """The nodes of those who are in the graph, ascending."""
        nodes = self.nodes(self.settled(table), what)
        return np.sort(nodes[nodes >= 0])

    def accessible(self, table: UserTable) -> Array:
        if not table.users:
            raise InputError(f"{table.name}: there are no accessible users")
        nodes = self.known(table, "accessible user")
        if not len(nodes) or (nodes[0] >= self.users.graph.num_nodes and not self.admits_untied):
            advice = self._advice(table, [*range(len(table.users))])
            raise InputError(f"{table.name}: none of the accessible users is in the graph{advice}")
        return nodes

    def curves(
        self, argument: str, given: Any, points: CurvePoints, segments: Container[str] = ()
    ) -> dict[str, str]:
        """Each listed user's curve, by its name."""
        table = self.table(argument, given)
        names = points.names_of(table, segments)
        self.nodes(table, argument.replace("_", " ").removesuffix("s"))
        return names

    def audience(
        self, customers: Any, values: Any, default_value: float | None, price: float | None
    ) -> Audience:
        """A user without a value is worth `default_value`, or else one product."""
        had_adopted = self.known(UserTable.of("customers", customers), "customer")
        default = (price or 1.0) if default_value is None else default_value
        if values is None:
            return Audience(had_adopted, Values(unit=default), price is not None)
        table = self.table("values", values)
        amounts, nodes = checked_values(table), self.nodes(table, "valued user")
        if not (nodes >= 0).any():
            raise InputError(f"{table.name}: no user of the graph has a value there")
        worth = Values.of(len(self.users), nodes[nodes >= 0], amounts[nodes >= 0], default)
        return Audience(had_adopted, worth, True)
