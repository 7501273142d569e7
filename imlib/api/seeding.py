"""`imlib.select_seeds`."""

from typing import Any

from imlib.api.arguments import READING, graph_of, table_of, taking, tell_assumptions
from imlib.coverage.settings import DEFAULT_MEMORY_MIB
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.settling import open_tables
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.seeds.selection import Seeds, Selection, seeds_of


@taking(*READING)
def select_seeds(
    graph: Any,
    k: int,
    seed: int = 0,
    *,
    candidates: Any = None,
    epsilon: float | None = None,
    model: str = "ic",
    memory: float = DEFAULT_MEMORY_MIB,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    **reading: Any,
) -> Seeds:
    """The k users, of all or of the `candidates`, from whom most adopt.

    `graph` is a `Graph`, or a file under `read_graph`'s options. By default, sampling goes on until
    the spread has settled. With `epsilon`, it stops once the ratio 1 - 1/e - `epsilon` is
    certified. `model` is "ic" or "lt". `memory` caps the sets, in MiB.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> imlib.select_seeds(arcs, 1).users
    ['ann']
    """
    if graph is None:
        raise InputError("select_seeds needs a graph")
    if skip_unknown and candidates is None:
        raise InputError(
            f"{mention('skip_unknown', True)} does not apply without {mention('candidates')}"
        )
    asked, chosen = Selection(k, seed, epsilon, model, memory), chosen_engine(engine, graph)
    source = None if isinstance(graph, Graph) else graph
    given = open_tables(reading | {"candidates": candidates, "graph": source})
    table = table_of("candidates", given["candidates"])
    graph = graph_of(graph, GraphOptions.of(given), chosen)
    found = seeds_of(UserLookup(graph, bool(skip_unknown)), table, asked, chosen)
    tell_assumptions(graph, [table])
    return found
