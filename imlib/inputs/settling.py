"""Opens all the tables of a call, and gives each the flags that are meant for it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import KINDS, Kind
from imlib.inputs.conditions import RowCondition
from imlib.inputs.declaration import EVERY_OTHER, Declaration, FromConfig
from imlib.inputs.formats import partition_keys
from imlib.inputs.graph_columns import graph_titles
from imlib.inputs.opened import Table, is_table, refuse_unsettled, text_as_path
from imlib.inputs.scores import give_discounts_their_roles, refuse_without_discounts
from imlib.inputs.table_titles import columns_titled
from imlib.messages import mention

TABLE_OPTIONS = ("encoding", "user_column", "columns", "where", "ignore")
GRAPH = "graph"
_LONG = ("log", "orders")  # an engine reads these

Titles = Mapping[str, Sequence[str]]  # by the name of the table's argument


def open_tables(
    arguments: Mapping[str, Any],
    text_is_path: bool = False,
    kinds: Mapping[str, Kind] = KINDS,
    graph_options: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The arguments with a `Table` for each table, and only the graph's `where` and `ignore`.

    Each table that is not `_LONG` is read here, so that one refusal can ask about them all.
    `graph_options` say how the graph is read, where the arguments alone do not.
    """
    columns = _columns(arguments)
    tables: list[Table] = []

    def opened(name: str, given: Any) -> Any:
        if isinstance(given, list | tuple) and any(map(is_table, given)):
            return [opened(name, each) for each in given]
        given = text_as_path(given) if text_is_path else given
        if not is_table(given) or isinstance(given, Table):
            return given
        own = tuple((role, title) for table, role, title, _ in columns if table in (None, name))
        declared = Declaration(encoding=arguments.get("encoding"), columns=own)
        tables.append(Table(name, given, kinds[name].declaring(declared)))
        if name == "scores":
            give_discounts_their_roles(tables[-1])
        return tables[-1]

    found = {name: opened(name, e) if name in kinds else e for name, e in arguments.items()}
    titles = {GRAPH: partition_keys(arguments[GRAPH])} if arguments.get(GRAPH) is not None else {}
    for table in tables:
        titles.setdefault(table.argument, []).extend(table.titles)
    _check_columns(columns, tables)
    whole = {table.argument for table in tables if table.kind.is_taken_whole}
    ignore, keys = (
        _values_by_table("ignore", arguments.get("ignore"), titles, whole),
        titles.get(GRAPH),
    )
    if keys is not None and _may_name_a_graphs_column(arguments.get("where"), keys):
        titles[GRAPH] = [*keys, *graph_titles(arguments[GRAPH], graph_options or arguments)]
    where = _values_by_table("where", arguments.get("where"), titles, whole)
    for table in tables:
        name, declared = table.argument, table.kind.declared
        table.declare(replace(declared, conditions=(*where[name],), ignored=(*ignore[name],)))
        table.shared = {
            title
            for title in table.titles
            if name in whole or any(columns_titled(title, titles[n]) for n in titles if n != name)
        }
        if name == "scores":
            refuse_without_discounts(table)
    # A trial's columns are asked about once its design has been judged, which says more of them.
    refuse_unsettled([t for t in tables if t.argument not in _LONG and not t.kind.is_a_trial])
    ignored_keys = ignore[GRAPH] if keys else None
    return found | {"where": where.get(GRAPH) or None, "ignore": ignored_keys or None}


def of_graph(arguments: Mapping[str, Any], graph: Any) -> dict[str, Any]:
    """Return what `open_tables` does, for a call that reads a graph and no other table."""
    return open_tables({**arguments, GRAPH: graph}, kinds={})


def _may_name_a_graphs_column(where: Any, keys: Sequence[str]) -> bool:
    """Whether the graph's header has to be read, to tell which table a condition is for."""
    return any(
        table in (None, GRAPH) and not columns_titled(RowCondition.of(rest).title, keys)
        for table, rest in map(_table_and_rest, _texts("where", where))
    )


def _texts(flag: str, given: Any) -> list[str]:
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    if given is not None and (
        isinstance(given, Mapping) or not all(isinstance(text, str) for text in texts)
    ):
        raise InputError(f"{flag} must be text, or a list of texts, not {given!r}")
    return [] if given is None else texts


def _table_and_rest(text: str) -> tuple[str | None, str]:
    """The table that a flag names, if any, and the rest of it."""
    before, colon, rest = text.partition(":")
    name = before.strip().removeprefix("--").replace("-", "_")
    return (name, rest.strip()) if colon and name in (*KINDS, GRAPH) else (None, text.strip())


def _columns(arguments: Mapping[str, Any]) -> list[tuple[str | None, str, str, bool]]:
    """Each --column as its table, role and title, and whether it may fit no table."""
    given, user = arguments.get("columns"), arguments.get("user_column")
    if isinstance(given, Mapping):
        given = [f"{role}={title}" for role, title in given.items()]
    found: list[tuple[str | None, str, str, bool]] = []
    for text in _texts("columns", given):
        table, rest = _table_and_rest(text)
        role, _, title = rest.partition("=")
        if not title.strip():
            raise InputError(f"{mention('columns')} {quoted(text)} is not like ROLE=TITLE")
        found.append((table, role.strip().casefold(), title.strip(), isinstance(text, FromConfig)))
    return [*found, *((None, "user", title, False) for title in _texts("user_column", user))]


def _check_columns(
    columns: Sequence[tuple[str | None, str, str, bool]], tables: list[Table]
) -> None:
    for name, role, title, is_optional in columns:
        flag = f"{mention('columns')} {quoted(f'{role}={title}')}"
        if all(role not in kind.roles for kind in KINDS.values()):
            roles = sorted({role for kind in KINDS.values() for role in kind.roles} - {"any"})
            raise InputError(f"{flag}: a role is one of {', '.join(roles)}")
        own = [t for t in tables if name in (None, t.argument) and role in t.kind.roles]
        if is_optional or any(columns_titled(title, table.titles) for table in own):
            continue
        if not own:
            raise InputError(f"{flag} does not apply without a table that has a {role}")
        listed = ", ".join(map(quoted, own[0].titles[:40]))
        raise InputError(f"{own[0].name}: there is no column {quoted(title)}, only {listed}")


def _values_by_table(
    flag: str, given: Any, titles: Titles, whole: set[str]
) -> dict[str, list[str]]:
    """The values of --where or --ignore, by table. Those in `whole` are filtered only by name."""
    dealt: dict[str, list[str]] = {name: [] for name in titles}
    for text in _texts(flag, given):
        named, rest = _table_and_rest(text)
        title = RowCondition.of(rest).title if flag == "where" else rest
        is_every = flag == "ignore" and title == EVERY_OTHER
        having = [
            name
            for name, own in titles.items()
            if named in (None, name) and (is_every or columns_titled(title, own))
        ]
        takers = [name for name in having if named or name not in whole or is_every]
        if (len(takers) > 1 and not is_every) or (having and not takers and flag == "where"):
            if not takers and isinstance(text, FromConfig):
                continue
            choices = " or ".join(quoted(f"{name}:{rest}") for name in having)
            raise InputError(f"{mention(flag)} {quoted(text)} must name its table, as in {choices}")
        # A condition that names its table is never passed over, lest a renamed column let rows in.
        is_optional = isinstance(text, FromConfig) and not (flag == "where" and named in titles)
        if not having and not is_optional and not is_every:
            known = [t for name, own in titles.items() if named in (None, name) for t in own]
            only = f", only {', '.join(map(quoted, known[:40]))}" * bool(known)
            raise InputError(
                f"{mention(flag)} {quoted(text)}: no table has a column {quoted(title)}{only}"
            )
        for name in takers or having:
            dealt[name].append(rest)
    return dealt
