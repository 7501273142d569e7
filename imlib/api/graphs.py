"""The calls that read, store, check and generate a graph."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pyarrow as pa
import pyarrow.csv

from imlib import progress
from imlib.api.arguments import OF_A_GRAPH, READING, graph_of, out_folder, table_of, taking
from imlib.arrays import Array
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole, counted
from imlib.graph import store, synthetic
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, open_graph
from imlib.graph.summary import Check, Paradox, summary_of
from imlib.inputs.settling import of_graph, open_tables
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.model.neighbourhood import Neighbourhood
from imlib.records import Names, Shown, fields_of
from imlib.storage.locations import PathLike, locate

_GENERATED = ("edges.csv", "accessible.csv", "curves.csv")
_CONTACTS = 100  # of a generated network, as in the paper's experiment


@dataclass(frozen=True, repr=False)
class Generated(Shown):
    _headline: ClassVar[Names] = ("nodes", "arcs", "accessible", "out")

    nodes: int
    arcs: int
    accessible: int
    out: str

    def __str__(self) -> str:
        return (
            f"Wrote {counted(self.nodes, 'user')}, {counted(self.arcs, 'arc')} and "
            f"{counted(self.accessible, 'accessible user')} to {self.out}: "
            "edges.csv, accessible.csv and curves.csv."
        )


@taking(*OF_A_GRAPH)
def read_graph(
    path: Any, undirected: bool | None = None, alpha: float | None = None, **reading: Any
) -> Graph:
    """Read a file, a folder of part files or a prepared store, or take an object in memory: a
    NetworkX graph, a SciPy sparse matrix, a NumPy array, or a table of pandas, Polars or Arrow.

    An arc's probability comes from a `probability` column, or else is `alpha` / in-degree, with 1
    for `alpha` by default. `probabilities` picks another rule: "weight", "trivalency", "given",
    "in-degree", or one number for every arc.
    A store keeps the direction and probabilities with which it was prepared.

    `format` ("edges", "counted", "matrix" or "adjacency"), `header` and `encoding` are guessed
    unless they are given. An id that is spelled as `missing` stands for nobody. `undirected=False`
    says that a file which calls itself undirected lists both directions. `where` keeps the rows
    that meet its conditions, as in `where=["reward=approved"]`. It and `ignore` also settle the
    keys of a folder's partitions.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> imlib.read_graph(arcs, undirected=True).num_arcs
    4
    """
    reading |= {"undirected": undirected, "alpha": alpha}
    graph = open_graph(path, GraphOptions.of(of_graph(reading, path)))
    graph.states_alpha = alpha is not None
    return graph


@taking(*OF_A_GRAPH)
def prepare(
    source: Any,
    out: PathLike,
    *,
    shards: int | None = None,
    overwrite: bool = False,
    engine: Engine | str | None = None,
    **reading: Any,
) -> Graph:
    """Store a graph in the folder `out`, and open it. For the same `shards`, the engines agree.

    `source` is whatever `read_graph` takes, but on Spark no store. It may also be a Spark
    DataFrame, a GraphFrame or "table:NAME", and for those Spark is the default engine.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> imlib.prepare(arcs, "store").num_nodes
    3
    """
    options = GraphOptions.of(of_graph(reading, source))
    if shards is not None:
        check_whole(mention("shards"), shards, 1, 99_999)
    folder = locate(out)
    folder.check_platform()
    store.check_writable(folder, overwrite)
    return chosen_engine(engine, source).prepare(source, options, folder, shards)


@taking(*READING)
def check(
    graph: Any,
    *,
    accessible: Any = None,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    **reading: Any,
) -> Check:
    """What was read, dropped and assumed of a graph, or of a file under `read_graph`'s options.

    With `accessible`, it also sets their degrees beside those of their friends.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> imlib.check(arcs, accessible=["ann"]).accessible.friends
    1
    """
    if graph is None:
        raise InputError("check needs a graph")
    if skip_unknown and accessible is None:
        raise InputError(
            f"{mention('skip_unknown', True)} does not apply without {mention('accessible')}"
        )
    reading = open_tables(reading | {"accessible": accessible, "graph": graph}, text_is_path=True)
    table, chosen = table_of("accessible", reading["accessible"]), chosen_engine(engine, graph)
    graph = graph_of(graph, GraphOptions.of(reading), chosen)
    found = fields_of(summary_of(graph))
    if table is not None:
        lookup = UserLookup(graph, bool(skip_unknown))
        found["accessible"] = _paradox(lookup, lookup.settled(table))
        found["notes"] += lookup.notes
        found["assumed"] += table.notes
    components = chosen.components(graph)
    if components is None:
        found["notes"].append("Components on Spark need the GraphFrames jar, so they are left out.")
    return Check(**found, components=components)


def _paradox(lookup: UserLookup, table: UserTable) -> Paradox:
    def mean(degrees: Array) -> float | None:
        return float(degrees.mean()) if len(degrees) else None

    listed = lookup.accessible(table)
    allowed = lookup.allowed(listed)
    around = Neighbourhood.around(lookup.users, allowed)
    own = around.degrees[around.accessible]
    return Paradox(
        users=len(own),
        skipped=len(table.users) - len(listed),
        without_friends=int((own == 0).sum()),
        mean_degree=mean(own),
        friends=len(around.all_friends),
        friends_mean_degree=mean(around.degrees[around.all_friends]),
    )


def generate(
    out: PathLike,
    *,
    users: int,
    arcs: int,
    contacts: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> Generated:
    """Write a heavy-tailed, clustered network: edges.csv, accessible.csv and curves.csv.

    >>> imlib.generate("town", users=100, arcs=500).accessible
    20
    """
    folder = out_folder(out, "generate", {})
    assert folder is not None
    for file in (folder / name for name in _GENERATED if not overwrite):
        if file.exists():
            raise InputError(
                f"{file}: the file exists; add {mention('overwrite', True)} to replace it"
            )
    contacts = max(1, min(_CONTACTS, users // 5)) if contacts is None else contacts
    with progress.step("Growing the network"):
        network = synthetic.generate(users, arcs, contacts, seed)
        folder.make_folder()
        with (folder / "edges.csv").writing(is_shared=True) as edges:
            edges.write(b"source,target\n")
            table = pa.table({"source": network.sources, "target": network.targets})
            pyarrow.csv.write_csv(table, edges, pyarrow.csv.WriteOptions(include_header=False))
    (folder / "accessible.csv").write(as_csv(pa.table({"user": network.accessible})))
    curves = {"user": [*network.curves], "curve": [*network.curves.values()]}
    (folder / "curves.csv").write(as_csv(pa.table(curves)))
    return Generated(users, arcs, contacts, str(folder))
