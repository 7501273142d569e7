"""Networks that are no tables: Matrix Market, GML and GraphML files, NetworkX and SciPy objects."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.errors import InputError, counted, quoted
from imlib.inputs.blocks import encoding_of, text_head, whole_text
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import MATRIX
from imlib.inputs.delimited import text_lines
from imlib.inputs.in_memory import InMemoryTable
from imlib.inputs.rows import user_id
from imlib.messages import mention
from imlib.storage.locations import Location

MOST_MATRIX_BYTES = 4 << 30
MOST_DOCUMENT_BYTES = 256 << 20  # NetworkX needs some twenty times a document's size
MOST_LONE_USERS = 5_000_000  # of a file, which names them at no cost
MOST_LONE_IN_MEMORY = 50_000_000

_FORMATS = {
    "Matrix Market": rb"\s*%%?MatrixMarket\s",
    "GraphML": rb"(?s)\s*(<[?!].*?>\s*)*<graphml[\s>]",
    "GML": rb"\s*((creator|version|comment|#)[^\n\r]*[\n\r]\s*)*graph\s*\[",
}


def network_format(head: bytes) -> str | None:
    fitting = (name for name, start in _FORMATS.items() if re.match(start, head, re.IGNORECASE))
    return next(fitting, None)


def is_network(source: Any) -> bool:
    homes = {kind.__module__ for kind in type(source).__mro__}
    return any(home.startswith(("networkx.classes", "scipy.sparse")) for home in homes)


def open_network(network: Any, kind: Kind) -> InMemoryTable:
    if hasattr(network, "tocoo"):
        return _of_matrix("the matrix", network, kind, first_id=0)
    name = "the NetworkX graph"
    kind.declared.refuse_layout(name, "a network")
    return _of_networkx(
        name, network, kind, {node: user_id(node, name).strip() for node in network}
    )


def open_network_file(file: Location, form: str, kind: Kind) -> InMemoryTable:
    if not kind.is_edges:
        raise InputError(f"{file}: this is a {form} network, not a table of {kind.required[0]}s")
    if form == "Matrix Market":
        return _read_matrix(file, kind)
    kind.declared.refuse_layout(str(file), form)
    network = _read_document(file, form, kind.declared.encoding)
    ids, naming = _document_ids(str(file), network, form)
    table = _of_networkx(str(file), network, kind, ids)
    return replace(table, notes=(f"Read as {form}; users are named by {naming}.", *table.notes))


def _unreadable(file: Location, form: str, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0][:200]
    if found := re.search(r"Line (\d+): |: line (\d+), column \d+| at \((\d+), \d+\)", cause):
        where, cause = f"{file}, line {found[found.lastindex or 0]}", cause.replace(found[0], "")
        return InputError(f"{where}: this is not valid {form}: {cause}")
    return InputError(f"{file}: this is not valid {form}: {cause}")


def _read_matrix(file: Location, kind: Kind) -> InMemoryTable:
    from scipy import io as matrix_market
    from scipy import sparse

    # Network Repository's files open with a single per cent sign.
    text = b"%%" + whole_text(file, MOST_MATRIX_BYTES, kind.declared.encoding).lstrip(b" \t\r\n%")
    text += b"" if text.endswith(b"\n") else b"\n"
    try:
        rows, columns, entries, layout, field, symmetry = matrix_market.mminfo(io.BytesIO(text))
        _check_shape(str(file), (rows, columns), entries, MOST_LONE_USERS)
        if entries > len(text):
            raise ValueError(f"it announces {entries:,} entries, and is too short for them")
        if field == "pattern" and kind.amount:
            raise InputError(f"{file}: the matrix is a pattern, without values")
        matrix = sparse.coo_array(matrix_market.mmread(io.BytesIO(text)))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise _unreadable(file, "Matrix Market", error) from None
    is_symmetric = symmetry != "general"
    table = _of_matrix(str(file), sparse.tril(matrix) if is_symmetric else matrix, kind, first_id=1)
    notes = table.notes[:1] if field == "pattern" else table.notes
    return replace(table, notes=notes, is_symmetric=is_symmetric, unit=f"{layout} entry")


def _check_shape(name: str, shape: tuple[int, ...], entries: int, most_lone: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{name}: its shape is {' by '.join(map(str, shape))}, and a network's matrix is square"
        )
    if shape[0] > 2 * entries + most_lone:
        raise InputError(
            f"{name}: it declares {shape[0]:,} users, and at most {most_lone:,} may have no arc"
        )


def _of_matrix(name: str, matrix: Any, kind: Kind, first_id: int) -> InMemoryTable:
    _check_shape(name, matrix.shape, matrix.nnz, MOST_LONE_IN_MEMORY)
    if kind.declared.format != MATRIX:
        kind.declared.refuse_layout(name, "a sparse matrix")
    if matrix.dtype.kind == "c":
        raise InputError(f"{name}: its values are complex numbers")
    entries = matrix.tocoo()
    kept = entries.data != 0
    role = kind.amount or "value"
    ends = (end[kept].astype(np.int64) + first_id for end in (entries.row, entries.col))
    columns = [*ends, entries.data[kept].astype(np.float64)]
    if kind.chosen:
        raise InputError(
            f"{name}: {mention(next(iter(kind.chosen)) + '_column')} does not apply to a matrix"
        )
    table = InMemoryTable.of(name, ["source", "target", role], columns.__getitem__, kind)
    notes = [f"Influence runs from row to column, and users are numbered from {first_id}."]
    if role == "value":
        notes.append(
            f"Its values are unused; {mention('probabilities', 'given')} or weight would use them."
        )
    if not kept.all():
        notes.append(f"Skipped {counted(int((~kept).sum()), 'stored zero')}.")
    users = pa.array(np.arange(matrix.shape[0]) + first_id)
    return replace(table, notes=tuple(notes), unit="entry", users=users)


def _read_document(file: Location, form: str, encoding: str | None) -> Any:
    import networkx

    # XML may name its own encoding. Text that was recoded is UTF-8, whatever it says.
    own = not encoding and re.match(rb"""(?i)\s*<\?xml[^>]*encoding=["'](?!utf)""", text_head(file))
    content = whole_text(file, MOST_DOCUMENT_BYTES, None if own else encoding_of(file, encoding))
    text = "" if own else "\n".join(text_lines(file, 1, content + b"\n"))
    try:
        if form == "GraphML":
            document = content if own else re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()
            return networkx.read_graphml(io.BytesIO(document), force_multigraph=True)
        if not re.search(r"\bmultigraph\s+1", text):  # NetworkX would refuse a repeated edge
            text = re.sub(r"\bmultigraph\s+0", "", text, count=1)
            text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
        return networkx.parse_gml(text, label=None)
    except Exception as error:  # both parsers let many kinds of error through
        if re.match(r"directed=(true|false) edge found", str(error)):
            raise InputError(
                f"{file}: it has both directed and undirected edges; export it as a CSV edge "
                "list with a column Type"
            ) from None
        raise _unreadable(file, form, error) from None


def _document_ids(name: str, network: Any, form: str) -> tuple[dict[Any, str], str]:
    """Return each node's user id, and words that say where it was taken from.

    GML's ids, and igraph's in GraphML, only number the nodes. Their names are the real ids.
    """
    ids = {node: user_id(node, name).strip() for node in network}
    if form == "GML" or all(re.fullmatch(r"n\d+", each) for each in ids.values()):
        for key in ("name", "label"):
            names = {node: data.get(key) for node, data in network.nodes(data=True)}
            if all(isinstance(each, str | int) and str(each).strip() for each in names.values()):
                texts = {node: str(each).strip() for node, each in names.items()}
                if len(set(texts.values())) == len(ids):
                    return texts, f"their {key}"
    return ids, "their id"


def _of_networkx(name: str, network: Any, kind: Kind, ids: Mapping[Any, str]) -> InMemoryTable:
    first: dict[str, Any] = {}
    for node, user in ids.items():
        if first.setdefault(user, node) != node:
            raise InputError(f"{name}: nodes {first[user]!r} and {node!r} are both {quoted(user)}")
    for role in {"source", "target"} & kind.chosen.keys():
        raise InputError(f"{name}: {mention(role + '_column')} does not apply to a network")
    edges = list(network.edges(data=True))
    found = dict.fromkeys(key for _, _, data in edges for key in data)
    keys = [key for key in found if str(key).casefold() not in ("source", "target", "type", "id")]

    def column(position: int) -> list[Any]:
        if position < 2:
            return [ids[edge[position]] for edge in edges]
        default = network.graph.get("edge_default", {}).get(keys[position - 2])
        return [data.get(keys[position - 2], default) for _, _, data in edges]

    table = InMemoryTable.of(name, ["source", "target", *map(str, keys)], column, kind)
    return replace(
        table,
        notes=table.notes[1:],
        unit="edge",
        users=pa.array(list(first), pa.string()),
        is_symmetric=not network.is_directed(),
    )
