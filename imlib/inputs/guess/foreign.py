"""Recognises the formats of other tools, which would pass for an edge list or for binary noise."""

import re

from imlib.errors import InputError
from imlib.inputs.glance import is_whole
from imlib.inputs.layout import Lines

_REMARKS = r"((//|[#%;]|/\*)[^\n]*\n\s*)*"
_TEXTS = (
    (r"%\s*bip\b", "a bipartite KONECT file, whose two columns number different things"),
    (r"<\?xml|<gexf|<!doctype|<html", "an XML or HTML document, such as GEXF"),
    (_REMARKS + r"(strict\s+)?(di)?graph\b([^\n]*|[^\n,]*\n\s*)\{(?!['}])", "a Graphviz file"),
    (_REMARKS + r"\*(vertices|network|arcs|edges|arcslist|edgeslist|matrix)\b", "a Pajek file"),
    (r"(\[\s*)?\{\s*\"|\[\s*[\[\"]", "a JSON document"),
    (r"(c\b[^\n]*\n)*p\s+[a-z]+\s+\d+\s+\d+\s*\n", "a DIMACS file"),
    (r"dl[\s,]+(n[rcm]?\s*=|n\s+\d+\s*(format|labels|data)|format\s*=)", "a UCINET DL file"),
    (r"nodedef>|edgedef>", "a GDF file"),
    (r"\(tlp\b", "a Tulip file"),
    (_REMARKS + r"LEDA\.GRAPH", "a LEDA file"),
    (r"\*(node|tie) (data|properties)", "a Netdraw VNA file"),
    (_REMARKS + r"\*nodes\b", "a Network Workbench file"),
    (r">>(graph|sparse|digraph)6<<", "a graph6 file"),
    (r"(Weighted)?(AdjacencyGraph|EdgeArray)\s*\n", "a Ligra file"),
    (r"(graph|flowchart)\s+(TD|TB|BT|LR|RL)\b[^\n]*\n[^\n]*[-=]{2}", "a Mermaid diagram"),
    (r"@(prefix|base)\s|(<[^\s>]+>|_:\S+)\s+<[^\s>]+>\s[^\n]*\s\.\s*(\n|$)", "RDF triples"),
    (r"(--[^\n]*\n)*(create|insert)\s+(table\s|into\s|\()", "an SQL or Cypher script"),
    (r"@relation\s", "a Weka ARFF file"),
)
_BINARIES = {
    b"\x93NUMPY": "a NumPy file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format 3\0": "an SQLite database",
    b"Obj\x01": "an Avro file",
    b"ARROW1\0": "an Arrow file",
    b"\xe2\x9b\xbe gt": "a graph-tool file",
    b"X\n\0\0\0": "an R data file",
    b"RDX3\n": "an R data file",
    b"<stata_dta>": "a Stata file",
}


def _refusal(name: str, what: str) -> InputError:
    return InputError(f"{name}: this is {what}; export it as CSV")


def refuse_binary(name: str, head: bytes) -> None:
    for magic, what in _BINARIES.items():
        if head.startswith(magic):
            raise _refusal(name, what)


def refuse_text(name: str, filled: Lines) -> None:
    opening = "".join(line[:500] + "\n" for _, line in filled[:200]).lstrip()
    for pattern, what in _TEXTS:
        if re.match(pattern, opening, re.IGNORECASE):
            raise _refusal(name, what)


def refuse_graph(name: str, filled: Lines, is_all: bool) -> None:
    """The formats that have no mark. `is_all` says whether these are all the file's lines."""
    rows = [(number, line.split()) for number, line in filled]
    for what, found in (
        ("METIS", _is_metis(rows, is_all)),
        ("Trivial Graph Format", _is_tgf(rows)),
    ):
        if found:
            raise _refusal(name, f"a {what} file")
    marks = [len(cells) == 2 and cells[0] == "#" for _, cells in rows]
    if marks[1:] and marks[0] and not marks[1] and _is_lgl(rows, marks):
        raise _refusal(name, "an LGL file")


Rows = list[tuple[int, list[str]]]


def _is_metis(rows: Rows, is_all: bool) -> bool:
    """Below a line of counts, line i lists j wherever line j lists i."""
    rows = [row for row in rows if not row[1][0].startswith("%")]
    if len(rows) < 3 or not 1 < len(rows[0][1]) < 5:
        return False
    if not all(is_whole(cell) for _, cells in rows for cell in cells):
        return False
    (top, counts), last = rows[0], rows[-1][0] - rows[0][0]
    pairs = {(number - top, int(cell)) for number, cells in rows[1:] for cell in cells}
    if is_all and len(pairs) != 2 * int(counts[1]):
        return False
    seen = {(i, j) for i, j in pairs if 0 < j <= last and i != j}
    is_within = all(0 < j <= int(counts[0]) for _, j in pairs)
    return is_within and len(seen) > 2 and all((j, i) in seen for i, j in seen)


def _is_tgf(rows: Rows) -> bool:
    """Users with their labels, a lone #, and then arcs between those users."""
    cuts = [position for position, (_, cells) in enumerate(rows) if cells == ["#"]]
    if len(cuts) != 1 or cuts[0] < 2:
        return False
    above, arcs = [cells for _, cells in rows[: cuts[0]]], rows[cuts[0] + 1 :]
    users, labels = {cells[0] for cells in above}, {cell for cells in above for cell in cells[1:2]}
    is_listing = len(users) == len(above) and users.isdisjoint(labels)
    return is_listing and bool(arcs) and all(users >= {*cells[:2]} for _, cells in arcs)


def _is_lgl(rows: Rows, marks: list[bool]) -> bool:
    """`# ann`, and below it a line for each of her friends."""
    owners = {cells[1] for (_, cells), mark in zip(rows, marks, strict=True) if mark}
    friends = {cells[0] for (_, cells), mark in zip(rows, marks, strict=True) if not mark}
    return len(owners) > 1 and len(owners & friends) * 2 >= len(owners) and len(rows[1][1]) < 3
