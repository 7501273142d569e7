"""What a fit on com-DBLP costs, against a default plan there and at ten times the log."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import cases, market
from benchmarks.figures import Figure, whole_command
from tests.past import log_of_items, past_campaign

ALPHA, RATE, GROUPS = 0.3, 0.05, 20
ITEMS, DISTINCT = (45, 450), 15  # about one and ten million rows


def written(table, file):
    pyarrow.csv.write_csv(table, file)
    return file


def on_offers(folder, graph):
    network = market.network("dblp", ALPHA)
    past = past_campaign(network, 0, 3000, RATE)
    groups = pa.table({"user": network.ids, "group": np.arange(len(network.ids)) % GROUPS})
    flags = [
        *("--offers", written(past["offers"], folder / "offers.csv")),
        *("--adopted", written(pa.table({"user": past["adopted"]}), folder / "adopted.csv")),
    ]
    variants = {
        "offers": flags,
        "groups too": [*flags, "--groups", written(groups, folder / "g.csv")],
    }
    for name, own in variants.items():
        for turn in range(2):  # the first compiles
            plan = whole_command(
                "plan", *cases.plan_arguments("dblp"), "--out", folder / f"{name}{turn}"
            )
            fit = whole_command("calibrate", *graph, *own, "--out", folder / "fit")
        detail = f"{fit[2]:.1f} and {plan[2]:.1f} s"
        yield Figure(
            f"dblp: a fit with {name} / a default plan", fit[2] / plan[2], detail, at_most=1
        )


def on_logs(folder, graph):
    """The same few cascades come again as other items, which costs a fit no less."""
    few, found = log_of_items(market.network("dblp", ALPHA), DISTINCT, RATE), []
    dates = pa.array(few["time"].to_numpy().astype("datetime64[D]"))
    for items in ITEMS:
        log = pa.concat_tables(
            pa.table({"user": few["user"], "time": dates, "item": few["item"].to_numpy() + first})
            for first in range(0, items, DISTINCT)
        )
        file = written(log, folder / "log.csv")
        peak, _, wall = whole_command("calibrate", *graph, "--log", file, "--days=30")
        found.append((peak, wall))
        yield Figure(f"dblp: seconds for a log of {len(log):,} rows", wall, f"{peak:,.0f} MiB")
    for name, small, large in zip(("memory", "time"), *found, strict=True):
        yield Figure(f"dblp: {name} at ten times the log", large / small, at_most=10)


def measure():
    graph = [cases.graph_file("dblp"), "--undirected"]
    with tempfile.TemporaryDirectory() as folder:
        yield from (*on_offers(Path(folder), graph), *on_logs(Path(folder), graph))
