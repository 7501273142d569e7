"""Those who have been erased. Each lives on under a pseudonym, so that counts and money stay.

A pseudonym holds a keyed hash of the id in the form by which opt-outs match, and one of the id as
it was written. So a later list that names them finds the pseudonym, and the id need not be kept.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.graph.network import Graph, loose_form
from imlib.inputs.score_table import ScoreTable
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.user_table import UserTable
from imlib.request.fit import Fit
from imlib.request.habits import Habits
from imlib.texts import Texts

_PREFIX = "erased-"
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")  # as `quoted` writes it


@dataclass(frozen=True)
class Erasure:
    key: str = field(default_factory=lambda: os.urandom(16).hex())
    pseudonyms: frozenset[str] = frozenset()

    def _hashed(self, text: str, size: int) -> str:
        written, key = text.encode(errors="replace"), self.key.encode()
        return hashlib.blake2b(written, key=key, digest_size=size).hexdigest()

    def _stem(self, user: str) -> str:
        return _PREFIX + self._hashed(loose_form(unmarked(user)), 10)

    def pseudonym_for(self, user: str) -> str:
        return user if user in self.pseudonyms else f"{self._stem(user)}-{self._hashed(user, 4)}"

    @cached_property
    def _by_stem(self) -> dict[str, str]:
        return {own.rpartition("-")[0]: own for own in sorted(self.pseudonyms)}

    def among(self, users: Iterable[str]) -> dict[str, str]:
        """The pseudonym of each of these ids that is erased, or nearly matches one that is."""
        found = {}
        for user in users:
            if near := self._by_stem.get(self._stem(user)):
                exact = self.pseudonym_for(user)
                found[user] = exact if exact in self.pseudonyms else near
        return found

    def pseudonyms_like(self, users: Iterable[str]) -> list[str]:
        """Those of all who are erased and nearly match one of these ids."""
        stems = {*map(self._stem, users)}
        return sorted(own for own in self.pseudonyms if own.rpartition("-")[0] in stems)

    def strays_in(self, graph: Graph) -> list[str]:
        """The pseudonyms that `applied_to` has given to further spellings of an erased id."""
        found = (ids.filter(pc.starts_with(ids, _PREFIX)) for ids in graph.ids_by_shard())
        users = (user for ids in found for user in ids.to_pylist() if is_pseudonym(user))
        return [user for user in users if user not in self.pseudonyms]

    def id_for(self, user: str) -> str:
        """The pseudonym if this very id is erased, and else the id."""
        own = self.pseudonym_for(user) if self._stem(user) in self._by_stem else user
        return own if own in self.pseudonyms else user

    def note_for(self, note: str) -> str:
        """The note, unless it quotes an erased id, or a text that was too long to tell."""
        texts = (re.sub(r"\\(.)", r"\1", each[1:-1]) for each in _QUOTED.findall(note))
        is_private = any(text.endswith("…") or self.among([text]) for text in texts)
        return "A note that named an erased person is left out." if is_private else note

    def applied_to(self, graph: Graph, users: Sequence[str]) -> Graph:
        """The graph, in which those of these users who are erased go by their pseudonyms.

        An id that only nearly matches takes the erased one's pseudonym if that is free.
        """
        erased, aliases = self.among(users), {}
        ranked = sorted(erased, key=lambda user: self.id_for(user) == user)
        taken = {*compress(self.pseudonyms, graph.nodes_of([*self.pseudonyms]) >= 0)}
        for user, node in zip(ranked, graph.nodes_of(ranked).tolist(), strict=True):
            if node >= 0:
                aliases[node] = self.pseudonym_for(user) if erased[user] in taken else erased[user]
                taken.add(erased[user])
        notes = tuple(map(self.note_for, graph.facts.notes))
        doubts = tuple(map(self.note_for, graph.facts.doubts))
        facts = replace(graph.facts, notes=notes, doubts=doubts)
        if not aliases and facts == graph.facts:
            return graph
        graph = graph.with_aliases(aliases)
        graph.facts = facts
        return graph


def without_erased(
    value: Any, erasure: Erasure, among: Callable[[Sequence[str]], dict[str, str]] | None = None
) -> Any:
    """A table of users, scores, habits or a fit, without the erased. Anything else stays.

    `among` finds the erased, where not all who nearly match are meant.
    """

    def are_kept(users: Sequence[str]) -> Array:
        erased = erasure.pseudonyms | (among or erasure.among)(users).keys()
        return Texts.of(erased).rows_of(users) < 0

    def others(users: Sequence[str]) -> list[str]:
        return [*compress(users, are_kept(users))]

    if isinstance(value, UserTable):
        kept = value.keeping(are_kept(value.users))
        return UserTable(value.name, kept.users, kept.values, kept.lines, value.kind)
    if isinstance(value, ScoreTable):
        rows = np.flatnonzero(are_kept(value.users))
        users, chances = value.users.take(rows), value.chances[rows]
        return ScoreTable(value.name, users, value.discounts, chances, value.is_fitted)
    if isinstance(value, Habits):
        return value.take(np.flatnonzero(are_kept(value.users)))
    if isinstance(value, Fit):
        draws, notes = value.draws, [*map(erasure.note_for, value.notes)]
        segments = {name: others(own) for name, own in draws.segments.items()}
        members = {name: others(own) for name, own in draws.members.items()}
        scores = without_erased(value.score_table, erasure, among)
        draws = replace(draws, segments=segments, members=members, scores_hash=None)
        return replace(value, notes=notes, draws=draws, score_table=scores)
    return value


def is_pseudonym(user: str) -> bool:
    return user.startswith(_PREFIX) and len(user) == len(_PREFIX) + 29  # 20 digits, a dash and 8
