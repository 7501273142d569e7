"""python -m benchmarks.paper: a part of conf/paper.toml, beside the published results.

Prints the tables of docs/paper.md and draws docs/paper.png. It resumes from build/paper.
"""

import contextlib
import io
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks import cases
from imlib.cli.main import run

ROOT = Path(__file__).parents[1]
BUDGETS, SIZES, MIXES = (10, 50), (100, 1000), ("given", "S2")
NON_ADAPTIVE = "rf:paper,im:paper,cd:paper,2cd:paper,lp:paper"
ADAPTIVE = "ada:paper,a-greedy:paper,ada-cd:paper,ada-gs:paper,ada-mgs:paper"
RUNS = {NON_ADAPTIVE: 300, ADAPTIVE: 8, "pooled": 30}
POLICIES = [label.removesuffix(":paper") for labels in RUNS for label in labels.split(",")]


def results():
    found = {}
    for labels, case, size, mix in product(RUNS, cases.FILES, SIZES, MIXES):
        if labels != NON_ADAPTIVE and case != "wiki" and (size, mix) != (100, "given"):
            continue  # these take most of the time
        folder = cases.SHARED / "cases" / case
        flags = [cases.graph_file(case), *(["--undirected"] if case == "dblp" else [])]
        flags += ["--accessible", folder / f"accessible{'-1000' if size == 1000 else ''}.csv"]
        flags += ["--curves", folder / "curves.csv"] if mix == "given" else [f"--mixes={mix}"]
        flags += [f"--policies={labels}", f"--runs={RUNS[labels]}", "--budgets=10,50"]
        with contextlib.redirect_stdout(io.StringIO()):
            rows = run(["compare", *map(str, flags), f"--out={ROOT / 'build' / 'paper'}"])["rows"]
        for row in rows:
            found[case, mix, size, row["budget"], row["policy"].removesuffix(":paper")] = row
    return found


def table(found, mix, size):
    cells = list(product(cases.FILES, BUDGETS))
    print(f"\n### {size:,} accessible users, {'S1' if mix == 'given' else mix}\n")
    print("| | " + " | ".join(f"{case}, {budget}" for case, budget in cells) + " |")
    print("|---" * (len(cells) + 1) + "|")
    for policy in POLICIES:
        shown = []
        for case, budget in cells:
            row = found.get((case, mix, size, budget, policy))
            theirs = cases.published(case, policy, budget, size) if mix == "given" else None
            ours = f"{row['mean']:,.0f} ± {row['high'] - row['mean']:,.0f}" if row else "–"
            shown.append(ours + (f" ({theirs:,.0f})" if theirs else ""))
        print(f"| `{policy}` | " + " | ".join(shown) + " |")


def plot(found):
    figure, panels = plt.subplots(1, 4, figsize=(13, 4), sharey=True, layout="constrained")
    shown = [*product([100], cases.FILES), (1000, "wiki")]
    for panel, (size, case) in zip(panels, shown, strict=True):
        rows = [found[case, "given", size, 50, policy] for policy in POLICIES]
        colours = ["#1b6ca8" if policy == "pooled" else "#a9c4d9" for policy in POLICIES]
        errors = [row["high"] - row["mean"] for row in rows]
        panel.barh(
            POLICIES, [row["mean"] for row in rows], xerr=errors, color=colours, label="imlib"
        )
        theirs = [cases.published(case, policy, 50, size) or float("nan") for policy in POLICIES]
        panel.plot(theirs, POLICIES, "D", color="#c8432b", markersize=5, label="published")
        panel.set(title=f"{case}, {size:,} accessible users", xlabel="adopters")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].legend(loc="lower right", frameon=False)
    figure.suptitle("Spread at B = 50, α = 1 and S1, with 95 % intervals")
    figure.savefig(ROOT / "docs" / "paper.png", dpi=90)


if __name__ == "__main__":
    everything = results()
    for mix, size in product(MIXES, SIZES):
        table(everything, mix, size)
    plot(everything)
