"""`pooled` against the paper's best, against imlib's other policies, and against its rounds."""

import contextlib
import io
import statistics
from functools import partial

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, seconds
from imlib.cli.main import run

CELLS = [(case, budget) for case in cases.FILES for budget in (10, 50)]
RIVALS = "ada-mgs,ada-cd,ada-gs,a-greedy,ada,2cd,lp,rf,cd,im,degree"


def spreads(policy, runs):
    """With twice the runs at B = 10, where outcomes vary more."""
    return [
        imlib.forecast(cases.problem(c, b), policy, runs=runs * (1 + (b == 10))).mean
        for c, b in CELLS
    ]


def measure():
    yield from speed()
    yield from against_rounds()
    yield from on_random_sets()


def speed():
    def plan(case, forecast):
        problem = cases.problem(case, 50)
        imlib.Campaign(problem, engine=cases.ONE_THREAD).next_offers()
        if forecast:
            found = imlib.forecast(problem, engine=cases.ONE_THREAD)
            assert found.high <= 1.02 * found.mean

    imlib.forecast(cases.problem("wiki", 10), runs=2)  # loads the kernels
    for name, forecast, limit in (("with its forecast", True, 1), ("alone", False, 1 / 3)):
        times = [seconds(partial(plan, case, forecast)) for case in cases.FILES]
        detail = " + ".join(f"{each:.1f}" for each in times) + " s"
        ratio = sum(times) / cases.summed_yardstick()
        yield Figure(f"Default `plan` {name} / summed Y", ratio, detail, at_most=limit)


def against_rounds():
    found = {}
    for rounds, runs in ((6, 400), (2, 150), (4, 150), (12, 150)):
        found[rounds] = spreads(imlib.policy("pooled", rounds=rounds), runs)
        figure = cases.against_published(
            "ada-mgs", CELLS, found[rounds], 1.25 if rounds == 6 else None
        )
        yield Figure(
            f"`pooled` in {rounds} rounds / the paper's best",
            figure.value,
            figure.detail,
            figure.at_least,
        )
    ratios = [ours / theirs for ours, theirs in zip(found[2], spreads("2cd", 150), strict=True)]
    detail = f"geometric mean {statistics.geometric_mean(ratios):.2f}"
    yield Figure("`pooled` in 2 rounds / `2cd`, in the worst cell", min(ratios), detail, at_least=1)


def on_random_sets():
    """One random set for each graph, in the default and in the harder conditions."""
    rows = []
    for case in cases.FILES:
        graph = [str(cases.graph_file(case)), *(["--undirected"] if case == "dblp" else [])]
        for conditions in (["--alpha=1", "--mix=S1"], ["--alpha=0.6", "--mix=S2"]):
            flags = [
                f"--policies=pooled,{RIVALS}",
                "--budgets=10,50",
                "--random-sets=1",
                "--runs=10",
            ]
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                rows += run(["compare", *graph, *conditions, *flags, "--json"])["rows"]
    ratios = [1 / row["ratio"] for row in rows if row["policy"] == "ada-mgs"]
    detail = f"{len(ratios)} conditions, from {min(ratios):.2f} to {max(ratios):.2f}"
    yield Figure(
        "Random sets: `pooled` / `ada-mgs`", statistics.geometric_mean(ratios), detail, 1.12
    )
    ahead = [f"{r['policy']} at B = {r['budget']:g}" for r in rows if r["difference_low"] > 0]
    detail = ", ".join(ahead) or f"of {len(rows) - len(ratios)}"
    yield Figure("Random sets: rivals significantly ahead", len(ahead), detail, at_most=0)
