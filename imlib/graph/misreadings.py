"""The signs that a table was read in the wrong layout: its first rows, set against the graph."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from imlib.errors import counted, quoted
from imlib.graph.census import Census
from imlib.graph.network import Facts
from imlib.inputs.declaration import ADJACENCY, EDGES, Declaration
from imlib.inputs.first_rows import (
    NOBODY,
    NUMBER,
    QUICK_ROWS,
    FirstRows,
    column_of,
    is_whole,
    is_zero,
    spellings,
)
from imlib.inputs.guess import names
from imlib.inputs.guess.lists import list_separator
from imlib.messages import mention

Degrees = Mapping[str, tuple[int, int]]  # in and out, of those who are in the graph

_UNUSED_COLUMNS = 8  # whose cells are looked up among the users
_NEARLY_ALL = 0.8  # of the users; one who has arcs with so many is likely a placeholder
# Without this floor small graphs are asked about too, and 23 of 84 tests of layouts fail.
_FEWEST_ARCS_OF_A_HUB = 10
_CORNER = 50  # the rows and columns of a possible matrix that are checked for being numbers
# The rest decide only whether a question is asked. Their values are judgements, and each comment
# says what goes wrong without it.
# A square table of numbers is taken for a matrix if it has more columns than this, or if a loop or
# a repeat is in one row of so many. Otherwise a matrix with a filled diagonal is read as arcs.
_WIDEST_EDGE_LIST, _WASTED_ONE_IN = 5, 3
# An unused column holds users only if one cell in so many is a known id. Otherwise a column of
# notes is asked about for one word. Numbers are often ids by chance, so more of them must be known.
_KNOWN_ONE_IN, _KNOWN_NUMBER_ONE_IN = 3, 2
_ECHO_ONE_IN = 10  # if more cells repeat an end of their own row, they say who began the tie
_ZERO_ONE_IN = 10  # fewer zeros in a column of amounts are plain values, and mark no absent tie
_OR_LISTS = f"If each row is a user and their friends, give {mention('format', 'adjacency')}"


@dataclass(frozen=True)
class Clues:
    name: str
    declared: Declaration
    previews: Sequence[FirstRows]
    facts: Facts
    census: Census
    degrees: Degrees  # of the `suspects`

    @property
    def preview(self) -> FirstRows:
        return self.previews[0]

    def arcs_of(self, user: str) -> int:
        inward, outward = self.degrees.get(user, (0, 0))
        return max(inward, outward) if self.facts.undirected else inward + outward

    def is_apart(self, ends: Sequence[str]) -> bool:
        """Return whether these two users occur in no other row."""
        return len({*ends}) == 2 and all(self.arcs_of(end) == 1 for end in ends)


def suspects(previews: Sequence[FirstRows]) -> set[str]:
    """The ids whose place in the graph may tell of a misreading."""
    first = previews[0]
    rows = (each.ends(cells) for each in previews for cells in each.rows[:1])
    return {*NOBODY}.union(*rows, first.ends(first.header), *_unused_cells(first).values())


def misreadings(clues: Clues) -> Iterator[str]:
    if not clues.preview.rows:  # as of a Spark table with two columns, which is not sampled
        yield from filter(None, [clues.preview.format == EDGES and _placeholder_as_user(clues)])
        return
    is_guessed = clues.declared.format is None and clues.preview.format == EDGES
    for sign in (
        (_line_of_counts, _matrix_as_arcs, _lists_as_arcs, _unused_users) if is_guessed else ()
    ):
        if doubt := sign(clues):
            yield doubt  # any other would only follow from this one
            return
    signs = (_lone_first_row, _header_of_users, _placeholder_as_user)
    of_guesses = (_unlike_ends, _zeros_as_ties, _unknown_types) if is_guessed else ()
    yield from filter(None, (sign(clues) for sign in (*signs, *of_guesses)))


def _unused_cells(preview: FirstRows) -> dict[int, list[str]]:
    """The filled cells of the columns that have no role."""
    rows = preview.rows[:QUICK_ROWS] if preview.format == EDGES else ()
    free = [c for c in range(max(map(len, rows), default=0)) if c not in preview.roles.values()]
    return {c: [row[c] for row in rows if any(row[c : c + 1])] for c in free[:_UNUSED_COLUMNS]}


def _line_of_counts(clues: Clues) -> str | None:
    preview, facts = clues.preview, clues.facts
    ends = preview.ends(preview.rows[0])
    if preview.header or preview.announced or not (len(ends) == 2 and all(map(is_whole, ends))):
        return None
    users, arcs = map(int, ends)
    others = [
        int(end) for cells in preview.rows[1:] for end in preview.ends(cells) if is_whole(end)
    ]
    # Read as an arc, the row has added one row and up to two users.
    rows_below, fewest_users = facts.rows - 1, facts.nodes - 2
    ids_fit = max(others, default=0) <= users and fewest_users <= users
    # Counts may be of both directions, or of one where both are listed.
    arcs_fit = rows_below in (arcs, 2 * arcs, arcs / 2) and rows_below > 1
    most_users_occur = 2 * facts.nodes > users
    stands_apart = clues.is_apart(ends) and facts.nodes < 2 * facts.rows and most_users_occur
    is_exact = rows_below == arcs > 1 and fewest_users <= users <= 2 * facts.nodes
    if len({*others}) > users or not (is_exact or (ids_fit and (arcs_fit or stands_apart))):
        return None
    return (
        f"{preview.where}: {' '.join(ends)} may be an arc, or the counts of users and arcs. Say "
        f"which with {mention('format', 'counted')} or {mention('format', 'edges')}."
    )


def _matrix_as_arcs(clues: Clues) -> str | None:
    preview, facts = clues.preview, clues.facts
    has_labels = not all(map(NUMBER.fullmatch, column_of(preview.rows, 0)))
    grid = [cells[has_labels:] for cells in preview.rows]
    width = max(map(len, grid))
    corner = (cell for cells in grid[1:_CORNER] for cell in cells[:_CORNER] if cell)
    if width < 3 or not all(map(NUMBER.fullmatch, corner)):
        return None
    is_even = all(len(cells) == len(grid) for cells in grid)
    is_hollow = is_even and all(is_zero(cells[row]) for row, cells in enumerate(grid))
    is_symmetric = is_even and grid == [*map(list, zip(*grid, strict=True))]
    # As arcs, a matrix's first two columns are mostly loops and repeats.
    wasted = facts.loops + facts.repeats // (1 + facts.undirected)
    is_wasted = _WASTED_ONE_IN * wasted >= facts.rows
    is_wide = width > _WIDEST_EDGE_LIST
    is_like = is_hollow or is_symmetric or is_wide or (is_wasted and not preview.header)
    if not ((facts.rows - width in (0, 1) and is_like) or (is_wasted and facts.nodes < 3 < width)):
        return None
    return (
        f"{clues.name} is a table of numbers like a matrix, and as an edge list it would have "
        f"{counted(facts.nodes, 'user')}. Say which with {mention('format', 'matrix')} or "
        f"{mention('format', 'edges')}."
    )


def _lists_as_arcs(clues: Clues) -> str | None:
    preview = clues.preview
    ends, users = (
        [preview.roles["source"], preview.roles["target"]],
        preview.column("source") | preview.column("target"),
    )
    is_series = names.numbered_series(preview.header) == ends == [1, 2]
    if is_series and 2 * len(column_of(preview.rows, 0) & users) >= len(users):
        if not names.names_nominations(preview.header[1]):
            return None
        cause = f"with arcs from {quoted(preview.header[1])} to {quoted(preview.header[2])}"
    elif len(preview.roles) == 2 and list_separator(preview.rows, *ends):
        cause = "though its second cells hold several users"
    elif cell := next(
        (c for c in sorted(preview.column("target")) if _holds_several(c, users)), ""
    ):
        cause = f"though {quoted(cell)} holds several users"
    else:
        return None
    return (
        f"{clues.name} would be an edge list, {cause}. {_OR_LISTS}; otherwise "
        f"{mention('format', 'edges')}."
    )


def _holds_several(cell: str, users: set[str]) -> bool:
    pieces = re.split(r"\s*[;|]\s*", cell)
    return len(pieces) > 1 and users.issuperset(pieces)


def _unused_users(clues: Clues) -> str | None:
    header = clues.preview.header
    for column, cells in _unused_cells(clues.preview).items():
        if _holds_users(clues, column, cells):
            turned = " If its two rows are the sources and the targets, write them as columns."
            title = quoted(header[column]) if header[column:] else column + 1
            return (
                f"In {clues.name}, column {title} is unused, but holds users. {_OR_LISTS}; to "
                f"choose columns, {mention('source_column')} and {mention('target_column')}; "
                f"otherwise {mention('format', 'edges')}." + turned * (clues.facts.rows == 2)
            )
    return None


def _holds_users(clues: Clues, column: int, cells: list[str]) -> bool:
    preview, rows = clues.preview, clues.preview.rows[:QUICK_ROWS]
    known = [cell for cell in cells if cell in clues.degrees]
    echoes = sum(row[column] in preview.ends(row) for row in rows if row[column:])
    if not cells or _KNOWN_ONE_IN * len(known) < len(cells) or _ECHO_ONE_IN * echoes > len(cells):
        return False
    if not all(map(NUMBER.fullmatch, known)):
        return True
    # Numbers are ids by chance, too: as weights, ratings, or the rows' own numbers.
    if preview.header[column:]:
        return names.names_people(preview.header[column]) and len({*cells}) > 1
    has_a_row_each = len(column_of(rows, 0)) == len(rows) > 1
    is_as_varied = 2 * len({*cells}) >= len(column_of(rows, 1)) or len(cells) < len(rows)
    return has_a_row_each and is_as_varied and _KNOWN_NUMBER_ONE_IN * len(known) >= len(cells)


def _lone_first_row(clues: Clues) -> str | None:
    if clues.declared.header is not None or clues.facts.nodes >= 2 * clues.facts.rows:
        return None
    bare = [each for each in clues.previews if each.rows and not each.header]
    firsts = Counter(frozenset(preview.ends(preview.rows[0])) for preview in bare)
    for preview in bare:
        ends = preview.ends(preview.rows[0])
        # Two whole numbers above ids of text may be the titles that pandas gives.
        is_among_numbers = any(map(NUMBER.fullmatch, ends)) and (
            clues.census.whole != 2 or not all(map(is_whole, ends))
        )
        if len(ends) < 2 or "email" in spellings(ends) or is_among_numbers:
            continue
        # Parts may each have it, in either order.
        is_in_each = firsts[frozenset(ends)] > 1 and all(clues.arcs_of(e) == 2 for e in ends)
        is_unnamed = clues.arcs_of(ends[1]) == 1 and not clues.degrees.get(ends[0], (1, 0))[0]
        is_list = preview.format == ADJACENCY and is_unnamed and not re.search(r"\d", ends[0])
        if clues.is_apart(ends) or is_in_each or is_list:
            return (
                f"{preview.where}: {' and '.join(map(quoted, ends))} would be users, but occur "
                f"nowhere else. Say whether the row is a header with {mention('header', True)} or "
                f"{mention('header', False)}."
            )
    return None


def _header_of_users(clues: Clues) -> str | None:
    titles = clues.preview.ends(clues.preview.header)
    if clues.declared.header or not titles or not all(title in clues.degrees for title in titles):
        return None
    return (
        f"In {clues.name}, {' and '.join(map(quoted, titles))} look like a header, but are users "
        f"too. Say which with {mention('header', True)} or {mention('header', False)}."
    )


def _placeholder_as_user(clues: Clues) -> str | None:
    """Return a question about an id that may stand for nobody, as it is in one column only."""
    if clues.declared.missing == "":
        return None
    preview, facts = clues.preview, clues.facts
    is_referred = any(map(names.names_a_referrer, preview.ends(preview.header)[:1]))
    sources, targets = preview.column("source"), preview.column("target")
    hub = _hub(clues) or ""
    if hub in targets and not hub.strip("-09"):  # as 99 is in a survey
        return _ask_about(clues, hub)
    for user in sorted(NOBODY & clues.degrees.keys() - {*clues.census.errors}):
        inward, outward = clues.degrees[user]
        if (inward and outward and not facts.undirected) or user in sources & targets:
            continue
        # In sign-ups and in adjacency lists, a real user has a row of their own.
        lacks_row = (
            outward and user not in targets
            if is_referred
            else preview.format == ADJACENCY and user not in sources
        )
        is_hub = user == hub and inward > 0
        if lacks_row or is_hub or (not NUMBER.fullmatch(user) and clues.arcs_of(user) > 1):
            return _ask_about(clues, user)
    return None


def _ask_about(clues: Clues, user: str) -> str:
    return (
        f"In {clues.name}, {quoted(user)} is in one column alone. If it stands for nobody, give "
        f"{mention('missing', user)}; if it is a user, {mention('missing', '')}."
    )


def _hub(clues: Clues) -> str | None:
    """The user who has nearly everyone's arcs, all one way."""
    arcs, user = clues.census.hub
    fewest = max(_NEARLY_ALL * (clues.facts.nodes - 1), _FEWEST_ARCS_OF_A_HUB)
    is_hub = not clues.declared.format and arcs >= fewest
    return user if is_hub else None


def hub_warnings(clues: Clues) -> Iterator[str]:
    """Yield a warning of a hub that is spelled like any user. A star is a graph too."""
    if (user := _hub(clues)) and clues.declared.missing != "":
        yield (
            f"In {clues.name}, {quoted(user)} has nearly everyone's arcs. If it stands for nobody, "
            f"give {mention('missing', user)}; otherwise {mention('format', clues.preview.format)}."
        )


def _unlike_ends(clues: Clues) -> str | None:
    """Return a question if the two columns of an undirected graph hold different kinds of id."""
    sources, targets = (spellings(clues.preview.column(end)) for end in ("source", "target"))
    if not clues.facts.undirected or len(clues.preview.rows) < 3 or sources & targets:
        return None
    return (
        f"In {clues.name}, the two columns share no id, and are not spelled alike. Do both hold "
        f"users? Choose them with {mention('source_column')} and {mention('target_column')}, or "
        f"give {mention('format', 'edges')}."
    )


def _zeros_as_ties(clues: Clues) -> str | None:
    header = clues.preview.header
    for column, cells in _unused_cells(clues.preview).items():
        zeros = sum(map(is_zero, cells))
        is_amount = names.may_be_a_tie(header[column]) if header[column:] else column == 2
        is_often = zeros > max(1, len(cells) / _ZERO_ONE_IN) or (zeros and {*cells} == {"0", "1"})
        if is_amount and is_often and zeros < len(cells):
            flag = mention("weight_column", header[column]) if header[column:] else None
            return (
                f"In {clues.name}, every row would be an arc, though column {column + 1} is 0 in "
                f"some. If those are no ties, give {flag or mention('probabilities', 'weight')}; "
                "otherwise "
                f"{mention('format', 'edges')}."
            )
    return None


def _unknown_types(clues: Clues) -> str | None:
    if clues.preview.header[:3] != ("Source", "Target", "Type") or clues.facts.undirected:
        return None
    cells = column_of(clues.preview.rows, 2)
    unknown = sorted(cell for cell in cells if not names.says_direction(cell))
    if not unknown or len(cells) > 2:  # then they are kinds of relation, and not of direction
        return None
    return (
        f"In {clues.name}, rows of the Type {quoted(unknown[0])} would be directed. If they are "
        f"not, give {mention('undirected', True)}; otherwise {mention('format', 'edges')}."
    )
