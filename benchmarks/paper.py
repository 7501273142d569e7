"""python -m benchmarks.paper: the paper's experiment with 100 accessible users and S1.

Prints the tables of docs/paper.md and draws docs/paper.png. It resumes from build/paper.
"""

import contextlib
import io
import statistics
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks import cases
from imlib.cli.main import run

ROOT = Path(__file__).parents[1]
BUDGETS, ALPHAS = (10, 20, 30, 40, 50), (0.6, 0.8, 1.0)
RUNS = {
    "rf:paper,im:paper,cd:paper,2cd:paper,lp:paper": 1000,
    "ada:paper,a-greedy:paper,ada-cd:paper,ada-gs:paper,ada-mgs:paper": 24,
    "pooled": 100,
}
POLICIES = [label.removesuffix(":paper") for labels in RUNS for label in labels.split(",")]


def results():
    found = {}
    for labels, case in product(RUNS, cases.FILES):
        flags = [*cases.plan_arguments(case)[:-1], f"--policies={labels}", f"--runs={RUNS[labels]}"]
        flags += [f"--budgets={','.join(map(str, BUDGETS))}", f"--alphas={str(ALPHAS)[1:-1]}"]
        with contextlib.redirect_stdout(io.StringIO()):
            rows = run(["compare", *map(str, flags), f"--out={ROOT / 'build' / 'paper'}"])["rows"]
        for row in rows:
            found[case, row["alpha"], row["budget"], row["policy"].removesuffix(":paper")] = row
    return found


def print_row(*cells):
    print("| " + " | ".join(cells) + " |")


def table_of_spreads(found):
    print_row("", *cases.FILES)
    print("|---" * (len(cases.FILES) + 1) + "|")
    for policy in POLICIES:
        shown = []
        for case in cases.FILES:
            row, theirs = found[case, 1, 50, policy], cases.published(case, policy, 50)
            ours = f"{row['mean']:,.0f} ± {row['high'] - row['mean']:,.0f}"
            shown.append(ours + (f" ({theirs:,.0f})" if theirs else ""))
        print_row(f"`{policy}`", *shown)


def table_of_ratios(found):
    print_row("", *(f"/ `pooled`, α = {alpha:g}" for alpha in ALPHAS), "/ published")
    print("|---" * (len(ALPHAS) + 2) + "|")
    cells = list(product(cases.FILES, BUDGETS))
    for policy in POLICIES[:-1]:
        shown = []
        for alpha in ALPHAS:
            pairs = [(found[c, alpha, b, policy], found[c, alpha, b, "pooled"]) for c, b in cells]
            shown.append(
                f"{statistics.geometric_mean(a['mean'] / b['mean'] for a, b in pairs):.2f}"
            )
        theirs = {cell: cases.published(cell[0], policy, cell[1]) for cell in cells}
        ratios = [found[c, 1, b, policy]["mean"] / own for (c, b), own in theirs.items() if own]
        if ratios:
            mean = statistics.geometric_mean(ratios)
            shown.append(f"{mean:.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
        print_row(f"`{policy}`", *shown, *([] if ratios else ["none"]))


def plot(found):
    figure, panels = plt.subplots(3, 3, figsize=(11, 9), sharex=True, layout="constrained")
    colours = [*plt.colormaps["tab10"].colors, "black"]
    for panel, (case, alpha) in zip(panels.ravel(), product(cases.FILES, ALPHAS), strict=True):
        for number, policy in enumerate(POLICIES):
            rows = [found[case, alpha, budget, policy] for budget in BUDGETS]
            style = {"color": colours[number], "linestyle": "--" if number < 5 else "-"}
            style |= {"marker": "osD^vPX<>d*"[number], "markersize": 4, "linewidth": 1.2}
            panel.plot(BUDGETS, [row["mean"] for row in rows], label=policy, **style)
        panel.set(title=f"{case}, α = {alpha:g}", xticks=BUDGETS, ylim=(0, None))
        panel.spines[["top", "right"]].set_visible(False)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside right center", frameon=False)
    figure.supxlabel("budget")
    figure.supylabel("adopters")
    figure.savefig(ROOT / "docs" / "paper.png", dpi=80)


if __name__ == "__main__":
    everything = results()
    table_of_spreads(everything)
    print()
    table_of_ratios(everything)
    plot(everything)
