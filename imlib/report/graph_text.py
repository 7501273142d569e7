"""What `check` and `prepare` have read of a graph, on a terminal."""

from rich.console import Console

from imlib.errors import counted
from imlib.graph.components import Components
from imlib.graph.summary import Check, GraphSummary, Paradox, Prepared
from imlib.report.console import say, show, show_table


def _show_graph(console: Console, graph: GraphSummary, components: Components | None) -> None:
    counts = [
        ("rows read", graph.rows),
        ("loops dropped", graph.dropped.loops),
        ("repeated arcs dropped", graph.dropped.repeats),
        ("users", graph.nodes),
        ("arcs", graph.arcs),
    ]
    if components:
        counts += [("components", components.count), ("users in the largest", components.largest)]
    show_table(console, ["Graph", ""], [(name, f"{count:,}") for name, count in counts])
    say(console, "Assumed", "bold")
    for sentence in graph.assumed:
        say(console, f"  {sentence}")


@show.register
def _show_store(graph: Prepared, console: Console) -> None:
    _show_graph(console, graph, None)
    console.line()
    say(console, f"Stored in {graph.store}, as {counted(graph.shards, 'shard')}.")


@show.register
def _show_check(result: Check, console: Console) -> None:
    _show_graph(console, result, result.components)
    if result.accessible:
        _show_paradox(console, result, result.accessible)


def _show_paradox(console: Console, graph: GraphSummary, found: Paradox) -> None:
    groups = [
        ("everyone", graph.nodes, graph.mean_degree),
        ("accessible users, X", found.users, found.mean_degree),
        ("their friends, N(X)", found.friends, found.friends_mean_degree),
    ]
    rows = [(name, f"{n:,}", "-" if mean is None else f"{mean:,.1f}") for name, n, mean in groups]
    show_table(console, ["Friendship paradox", "users", "mean degree"], rows)
    if found.friends_mean_degree is not None and found.mean_degree:
        ratio = found.friends_mean_degree / found.mean_degree
        say(console, f"Their friends have {ratio:.1f} times as many friends as they do.")
    if found.without_friends:
        say(console, f"Accessible users with no friend to introduce: {found.without_friends:,}.")
