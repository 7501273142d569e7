"""The default plan in money, from 3,000 contacts to a million. Whole commands on one core.

Set MAQ to a Python that has grf-labs/maq's package and pyarrow, for the ratios to its time.
"""

import csv
import os
import statistics
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, whole_command
from imlib.planner import shortlist
from imlib.simulation import miniature

POINTS = Path(__file__).resolve().parents[1] / "examples" / "coffee" / "redemption.csv"
MONEY = ["--price=60", "--margin=0.7", "--start=2026-03-02", "--threads=1", "--no-report"]
STATED = ["--discounts=0.1,0.25,0.5", f"--curve-points={POINTS}", "--organic=0.01"]
NETWORK = ["--alpha=0.3", "--holdout=0.25"]
MILLION, BUDGET_OF_A_MILLION = 10**6, 150_000
_MAQ = """
import sys, time, numpy as np, pyarrow.parquet as pq
from maq import MAQ
scores = np.stack([each.to_numpy() for each in pq.read_table(sys.argv[1]).columns[1:]], axis=1)
costs = scores[:, 1:] * [0.1, 0.25, 0.5] * 60
rewards = (scores[:, 1:] - scores[:, :1]) * 60 * 0.7 - costs
started = time.process_time()
MAQ(n_threads=1).fit(rewards, costs, rewards).predict(float(sys.argv[2]) / len(scores))
print(time.process_time() - started)
"""


def network(folder, times):
    """The tutorial's, so many times as large."""
    folder = folder / f"club{times}"
    if not folder.exists():
        imlib.generate(folder, users=20_000 * times, arcs=120_000 * times, contacts=3000 * times)
    return folder


def plan(folder, times, *more):
    own = network(folder, times)
    line = [own / "edges.csv", "--accessible", own / "accessible.csv", f"--budget={9000 * times}"]
    return whole_command("plan", *line, *MONEY, *STATED, *NETWORK, *more)[:2]


def verdicts(folder):
    plan(folder, 1, "--runs=2")  # compiles
    for times in (1, 10, 100):
        seconds = plan(folder, times)[1]
        name = f"{3000 * times:,} contacts: the plan with its verdict / summed Y"
        yield Figure(name, seconds / cases.summed_yardstick(), f"{seconds:.0f} s")


def growth(folder):
    small, large = (plan(folder, times, "--no-forecast") for times in (10, 100))
    for column, (name, unit) in enumerate((("memory", "MiB"), ("time", "s"))):
        detail = f"{large[column]:,.0f} and {small[column]:,.0f} {unit}"
        ratio = large[column] / small[column]
        yield Figure(f"Offers for 300,000 contacts / 30,000: {name}", ratio, detail, at_most=11)
    yield Figure("Offers for 300,000 contacts: peak MiB", large[0], at_most=2048)


def write_scores(folder):
    random = np.random.default_rng(0)
    users = pa.array(random.permutation(2 * MILLION)[:MILLION]).cast(pa.string())
    anyway = np.minimum(0.01 * random.lognormal(0, 1.1, MILLION), 0.5)
    keenness, rates = random.lognormal(0, 0.9, MILLION), {"10%": 0.02, "25%": 0.035, "50%": 0.06}
    offered = {c: anyway + (1 - anyway) * np.minimum(keenness * p, 0.8) for c, p in rates.items()}
    pq.write_table(pa.table({"user": users, "0%": anyway, **offered}), folder / "scores.parquet")
    pq.write_table(pa.table({"user": users}), folder / "contacts.parquet")


def maq_seconds(folder):
    if python := os.environ.get("MAQ"):
        line = [python, "-c", _MAQ, folder / "scores.parquet", str(BUDGET_OF_A_MILLION)]
        return statistics.median(float(subprocess.check_output(line)) for _ in range(3))
    return None


def a_sample_against_the_whole(folder):
    """The forecast for 300,000 of the scored contacts, in the same 32 worlds."""
    scores = pq.read_table(folder / "scores.parquet")[:300_000]
    problem = imlib.Problem(None, scores["user"], 90_000, scores=scores, price=60, margin=0.7)
    small = imlib.forecast(problem, runs=32)
    with mock.patch.object(miniature, "_FEWEST_USERS", len(scores)):
        whole = imlib.forecast(problem, runs=32)
    for name, of, most in (
        ("profit", lambda found: found.profit.mean, 0.03),
        ("spending", lambda found: found.spent, 0.03),
        ("likely range", lambda found: found.profit.p95 - found.profit.p05, 0.15),
    ):
        name = f"Campaigns on a sample / whole ones: {name}"
        yield Figure(name, of(small) / of(whole), "", 1 - most, 1 + most)


def a_million(folder):
    write_scores(folder)
    line = ["--accessible", folder / "contacts.parquet", "--scores", folder / "scores.parquet"]
    line += [f"--budget={BUDGET_OF_A_MILLION}", *MONEY]
    whole_command("plan", *line, "--runs=2")  # compiles
    alone, judged = (whole_command("plan", *line, *more)[1] for more in (["--no-forecast"], []))
    maq = maq_seconds(folder)
    kept, edges = folder / "million", network(folder, 100) / "edges.csv"
    peak, seconds, _ = whole_command("plan", edges, *line, *NETWORK, "--no-forecast", "--out", kept)
    yield Figure("A million contacts: peak MiB", peak, f"{seconds:.0f} s", at_most=4096)
    most, whole, _ = whole_command("plan", edges, *line, *NETWORK)
    detail = f"{whole:.0f} and {seconds:.0f} s, {most:,.0f} MiB"
    yield Figure("A million contacts: with the verdict / offers", whole / seconds, detail, None, 2)
    against_maq = (
        ("no graph: offers", alone, 3),
        ("no graph: with the verdict", judged, 10),
        ("a graph: offers", seconds, 20),
    )
    for name, own, most in against_maq if maq else ():
        detail = f"{own:.1f} and {maq:.2f} s"
        yield Figure(f"A million contacts, {name} / maq", own / maq, detail, None, most)
    for name, own in carried_on(folder, kept):
        yield Figure(f"A million contacts: `{name}` / `plan`", own / seconds, at_most=1)


def carried_on(folder, kept):
    """Each command's CPU seconds. One coupon in 25 is redeemed."""
    mail, buyers = folder / "mail.csv", folder / "buyers.csv"
    yield "export", whole_command("export", kept, "--out", mail, "--threads=1")[1]
    with mail.open(newline="") as file:
        users = [row["user"] for row in csv.DictReader(file) if row["stage"] == "2"]
    buyers.write_text("\n".join(["user", *users[::25]]))
    news = ["--redeemed", buyers, "--round=1", "--as-of=2026-03-09", "--threads=1"]
    yield "next", whole_command("next", kept, *news)[1]
    yield "measure", whole_command("measure", kept, "--adopted", buyers, "--threads=1")[1]


def loss_by_a_shortlist():
    """Only a plan without a risk or scores has one."""
    graph = cases.graph("dblp", 0.6)
    contacts = graph.ids_of(np.random.default_rng(0).choice(graph.num_nodes, 20_000, replace=False))
    usual, spreads = shortlist._MANY_FRIENDS, []
    for shortlist._MANY_FRIENDS in (graph.num_nodes, usual):
        spreads.append(imlib.forecast(imlib.Problem(graph, contacts, 20), runs=48).mean)
    detail = f"{spreads[1]:,.0f} and {spreads[0]:,.0f}"
    yield Figure("A shortlist / planning on everyone", spreads[1] / spreads[0], detail, 0.99)


def measure():
    with tempfile.TemporaryDirectory() as name:
        for suite in (verdicts, growth, a_million, a_sample_against_the_whole):
            yield from suite(Path(name))
    yield from loss_by_a_shortlist()
