"""Which column of a graph plays which role."""

from collections.abc import Mapping, Sequence

from imlib.errors import InputError, quoted
from imlib.inputs.columns import BOTH_ENDS, Kind
from imlib.inputs.conditions import RowCondition
from imlib.inputs.first_rows import NOBODY, Cells, column_of, spellings
from imlib.inputs.guess.names import (
    ENDS,
    NAMES,
    ROW_NUMBERS,
    SIDES,
    names_a_referrer,
    plain_name,
    stem,
)
from imlib.inputs.table_titles import names_its_roles
from imlib.messages import mention


def _ends_by_meaning(header: Sequence[str]) -> dict[str, int]:
    """Return the columns of the source and the target, if the titles' meanings settle them.

    One title that tells its side is enough, if just one other is that of any user.
    """
    sides = [SIDES.get(stem(name)) for name in header]
    users = [
        i for i, name in enumerate(header) if not stem(name) and plain_name(name) not in ROW_NUMBERS
    ]
    if any(map(names_a_referrer, header)) and "target" not in sides:
        # Each row is a user's own, so any of their ids may serve. The cells settle which.
        users = users[:1] or [i for i, name in enumerate(header) if plain_name(name) == "id"]
    ends = {end: [i for i, side in enumerate(sides) if side == end] or users for end in BOTH_ENDS}
    is_clear = any(sides) and all(len(columns) == 1 for columns in ends.values())
    return {end: columns[0] for end, columns in ends.items()} if is_clear else {}


def named_roles(kind: Kind, header: Sequence[str]) -> dict[str, int]:
    """The roles that `header` names, each with its column."""
    plain = [plain_name(name) for name in header]
    roles = {}
    for role, name in kind.chosen.items():
        if name in header:
            roles[role] = header.index(name)
        elif plain_name(name) and plain_name(name) in plain:
            roles[role] = plain.index(plain_name(name))
    if not {"source", "target"} <= kind.chosen.keys():
        is_referred = "target" in roles and any(map(names_a_referrer, header))
        for pair in (p for p in ENDS if not is_referred or p[1] == plain[roles["target"]]):
            ends = {
                role: plain.index(name)
                for role, name in zip(BOTH_ENDS, pair, strict=True)
                if name in plain and role not in kind.chosen
            }
            found = ends | roles
            if len({*found.values()}) == len(found) and found.keys() >= {*BOTH_ENDS}:
                roles = found
                break
        else:
            meant = _ends_by_meaning(header) | roles
            if len({*meant.values()}) == len(meant):
                roles = meant
    for role in (*kind.required, *kind.optional):
        known = () if role in kind.chosen else NAMES.get(role, ())
        for name in known:
            if name in plain and plain.index(name) not in roles.values():
                roles.setdefault(role, plain.index(name))
    return roles


def is_header(kind: Kind, cells: Sequence[str]) -> bool:
    if not kind.is_edges:
        return names_its_roles(kind, cells)
    return named_roles(kind, cells).keys() >= {*BOTH_ENDS}


def header_roles(
    kind: Kind, header: Sequence[str], where: str, sample: Cells = ()
) -> dict[str, int]:
    """Every role's column. Unknown names go by position, if that leaves only one reading."""
    roles = named_roles(kind, header)
    listed = ", ".join(quoted(name) for name in header[:12])
    for role, name in kind.chosen.items():
        if role not in roles:
            raise InputError(f"{where}: there is no column {quoted(name)}, only {listed}")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{where}: one column was chosen for two roles")
    for role, column in roles.items():
        same = [name for name in header if plain_name(name) == plain_name(header[column])]
        if role in kind.chosen:
            same = [name for name in same if name == header[column]]
        if len(same) > 1:
            raise InputError(f"{where}: two columns are named {quoted(header[column])}")
    is_own_row = (
        "target" in roles and "target" not in kind.chosen and not stem(header[roles["target"]])
    )
    if is_own_row and "source" in roles and names_a_referrer(header[roles["source"]]):
        roles["target"] = _whom_referrers_name(header, roles, sample, where)
    missing = [role for role in kind.required if role not in roles]
    free = [column for column in range(len(header)) if column not in roles.values()]
    if len(free) > len(missing) and plain_name(header[free[0]]) in ROW_NUMBERS:
        free = free[1:]
    is_pair_first = free[:2] == [0, 1] and column_of(sample, 0) & column_of(sample, 1)
    if kind.declared.header and missing == [*BOTH_ENDS] and is_pair_first:
        free = free[:2]
    if len(free) > len(missing):
        free = [column for column in free if plain_name(header[column]) != "weight"]
    if missing and len(free) != len(missing):
        flags = " and ".join(mention(role + "_column") for role in missing)
        mend = f"name {'them' if missing[1:] else 'it'} with {flags}"
        mend += f", or give {mention('format', 'matrix')} or adjacency" * (len(header) > 2)
        wanted = ", ".join(kind.required)
        raise InputError(f"{where}: expected the columns {wanted}, but found {listed}; {mend}")
    if missing[:2] == [*BOTH_ENDS] and _is_backward(header[free[0]], header[free[1]]):
        free[:2] = free[1], free[0]
    return roles | dict(zip(missing, free, strict=False)) | _conditioned(kind, header, where)


def _conditioned(kind: Kind, header: Sequence[str], where: str) -> dict[str, int]:
    """The columns that --where names, each under its condition's role."""
    roles = {}
    for condition in map(RowCondition.of, kind.declared.conditions):
        if (column := condition.column_in(header, where)) is not None:
            roles[condition.role] = column
    return roles


def _is_backward(first: str, second: str) -> bool:
    """Whether one of two otherwise unknown names says that the target comes first."""
    return SIDES.get(stem(first)) == "target" or SIDES.get(stem(second)) == "source"


def describe(kind: Kind, header: Sequence[str], roles: Mapping[str, int]) -> list[str]:
    """What was assumed of these columns, in sentences."""
    source, target = (quoted(header[roles[role]]) for role in BOTH_ENDS)
    notes = [f"Influence runs from column {source} to column {target}."]
    if names_a_referrer(header[roles["source"]]):
        notes.append("A row with no referrer only adds its user, and counts as a loop.")
    notes += [
        f"Column {quoted(header[roles[role]])} is read as the {role}."
        for role in kind.required
        if role in roles and role not in BOTH_ENDS and plain_name(header[roles[role]]) != role
    ]
    used = [column for role, column in roles.items() if role != "tie"]
    unused = [quoted(name) for i, name in enumerate(header) if i not in used]
    if unused:
        notes.append(f"Unused columns: {', '.join(unused)}.")
    return notes


def _whom_referrers_name(
    header: Sequence[str], roles: Mapping[str, int], sample: Cells, where: str
) -> int:
    """Return the column whose values the referrers match, among an export's ids and emails."""
    referrers, named = column_of(sample, roles["source"]) - NOBODY, roles["target"]
    free = [column for column in range(len(header)) if column not in roles.values()]
    if not referrers or referrers & column_of(sample, named):
        return named
    is_unlike = spellings(referrers).isdisjoint(spellings(column_of(sample, named)))

    def evidence(column: int) -> tuple[int, bool]:
        cells, title = column_of(sample, column), header[column]
        # A key's values mostly differ. A country's code may match a referrer by chance.
        is_key = 2 * len(cells) > len(sample) and not names_a_referrer(title)
        if not is_key or (plain_name(title) in ROW_NUMBERS and not is_unlike):
            return 0, False
        is_like = is_unlike and not stem(title) and spellings(referrers) <= spellings(cells)
        return len(referrers & cells) if is_unlike or "code" in plain_name(title) else 0, is_like

    best = max(free, key=evidence, default=None)
    if best is None or not any(evidence(best)):
        return named
    if stem(header[best]):
        raise InputError(
            f"{where}: column {quoted(header[roles['source']])} holds values of "
            f"{quoted(header[best])}, and not of {quoted(header[named])}; put the users' ids "
            f"there, or let users go by those values with {mention('target_column', header[best])}"
        )
    return best
