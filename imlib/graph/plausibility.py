"""The one check of a reading, whichever reader and engine made it: does this graph make sense?

A reading that makes none is refused, with the flag that settles it. What the user has declared
is not doubted.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from imlib.errors import InputError, counted, quoted
from imlib.graph.census import Census
from imlib.graph.misreadings import Clues, Degrees, hub_warnings, misreadings, suspects
from imlib.graph.network import Facts
from imlib.inputs.declaration import Declaration
from imlib.inputs.edges import EdgeList
from imlib.inputs.first_rows import FirstRows
from imlib.inputs.rows import LEFT_OUT, NO_TIE, NOBODY_THERE, check_amounts_agree, tally_notes
from imlib.messages import mention, mention_call

# Judgements, which decide only whether a note is given.
_LIKE_A_TREE = 0.9  # of the users with an arc in have no second one
_NUMBERS_PER_ODD_ID = 3  # among so many whole numbers, an id of another kind may be a slip


@dataclass(frozen=True)
class Reading:
    """How a graph's rows were read."""

    name: str
    declared: Declaration
    previews: Sequence[FirstRows]  # of each part
    notes: Sequence[str]
    comments: Sequence[str] = ()

    @classmethod
    def of(cls, table: EdgeList) -> "Reading":
        first, previews = table.parts[0], [part.preview for part in table.parts]
        return cls(table.name, table.declared, previews, first.notes, first.comments)

    def comment(self, pattern: str) -> re.Match[str] | None:
        return next(filter(None, (re.match(pattern, each) for each in self.comments)), None)


def checked(
    facts: Facts,
    reading: Reading,
    tally: Counter[str],
    census: Census,
    degrees_of: Callable[[list[str]], Degrees],
) -> Facts:
    """Return the facts with all rows, notes and warnings added, or refuse a likely misreading."""
    name, previews = reading.name, reading.previews
    facts = replace(facts, rows=facts.rows + tally[NO_TIE] + tally[NOBODY_THERE] + tally[LEFT_OUT])
    composed = [unicodedata.normalize("NFC", user) for user in census.uncomposed]
    degrees = degrees_of(sorted({*suspects(previews), *composed}))
    clues = Clues(name, reading.declared, previews, facts, census, degrees)
    check_amounts_agree(name, tally)
    twins = [user for user in composed if user in degrees]
    for fault in chain(
        _conflicts_with_comments(reading, facts), misreadings(clues), _accent_twins(name, twins)
    ):
        raise InputError(fault)
    doubts = (
        *(doubt for preview in previews for doubt in preview.doubts),
        *hub_warnings(clues),
        *_odd_ids(name, census),
        *_unsuited_shapes(name, facts, census),
    )
    return replace(facts, notes=(*reading.notes, *tally_notes(tally)), doubts=doubts)


def _conflicts_with_comments(reading: Reading, facts: Facts) -> Iterator[str]:
    name = reading.name
    is_stated = facts.undirected or reading.declared.is_directed
    if not is_stated and reading.comment(r"(?i)[#%]\W*(this is )?(an )?undirected\b"):
        yield (
            f"{name} calls itself undirected; give {mention('undirected', True)}, or "
            f"{mention('undirected', False)} if it lists both directions"
        )
    counts = reading.comment(r"#\s*Nodes:\s*\d+\s+Edges:\s*(\d+)")
    if counts and facts.rows < int(counts[1]):
        edges = int(counts[1])
        yield (
            f"{name} announces {edges:,} edges but has {facts.rows:,} rows. If it is not cut off, "
            "correct or remove that comment."
        )
    if len(reading.previews) > 1 or not reading.previews[0].announced:
        return
    users, rows = reading.previews[0].announced
    if users < facts.nodes or rows not in (None, facts.rows, facts.rows / 2, facts.arcs):
        yield (
            f"{name} announces {counted(users, 'user')}{f' and {rows:,} arcs' if rows else ''}, "
            f"but has {facts.nodes:,} in {counted(facts.rows, 'row')}. Is it cut off, or is "
            f"{mention('format', 'counted')} wrong?"
        )


def _odd_ids(name: str, census: Census) -> Iterator[str]:
    if census.errors:
        yield (
            f"{name} has {quoted(census.errors[0])} as a user. Is that a missing value or a "
            f"failed formula? {mention('missing')} makes it nobody."
        )
    elif (
        census.whole and census.pointed
    ) or 0 < _NUMBERS_PER_ODD_ID * census.other <= census.whole:
        yield (
            f"{name} has ids that are whole numbers, and {census.pointed + census.other:,} that "
            f"are not, such as {', '.join(map(quoted, census.examples))}. Each spelling is its "
            "own user."
        )


def _accent_twins(name: str, twins: list[str]) -> Iterator[str]:
    if twins:
        yield (
            f"{name} has {counted(len(twins), 'name')} whose accents are composed in two ways: "
            f"{', '.join(map(quoted, twins[:5]))}. Each spelling would be a user of its own. "
            "Normalize the file to Unicode's NFC."
        )


def _unsuited_shapes(name: str, facts: Facts, census: Census) -> Iterator[str]:
    """Yield a warning for each way in which the graph's shape does not suit the model."""
    if facts.rule.alpha == 1 and census.by_one >= _LIKE_A_TREE * census.influenced:
        yield (
            f"{name} looks like a referral tree: {census.by_one / census.influenced:.0%} of the "
            "users who can be influenced have in-degree 1, so their arc has probability 1 and "
            "the forecast takes their adoption as certain. Give a realistic chance with "
            f"{mention('alpha')}, or fit one with {mention_call('calibrate')}."
        )
    if not census.passing_on:
        yield (
            f"In {name}, no user has arcs both in and out, so nothing spreads beyond one step. Do "
            f"both columns hold users? {mention('source_column')} and {mention('target_column')} "
            f"choose them. If each friendship is listed once, add {mention('undirected', True)}."
        )
