"""python -m benchmarks [SUITE ...]: all suites, or those named. A missed target exits with 1."""

import importlib
import sys

from benchmarks import cases

SUITES = (
    "cascades",
    "seeds",
    "giants",
    "commands",
    "scale",
    "shapes",
    "planning",
    "intervals",
    "adaptive",
    "pooled",
    "market",
    "money",
    "feeds",
    "seasons",
    "orders",
    "programme",
    "referrals",
    "budgets",
    "people",
    "contacts",
    "measuring",
    "designs",
    "fitting",
    "fitting_speed",
    "learning",
    "long_history",
    "spark",
    "spark_shuffles",
    "spark_contacts",
    "spark_programme",
    "spark_scale",
)


def main(names):
    if unknown := set(names) - set(SUITES):
        sys.exit(
            f"There is no suite {', '.join(sorted(unknown))}; choose from {', '.join(SUITES)}."
        )
    if not cases.SHARED.is_dir():
        sys.exit(f"The benchmarks need the graphs and cases in {cases.SHARED} (set IMLIB_SHARED).")
    missed = 0
    print("| Measure | Figure | Target | |\n|---|---|---|---|")
    for name in names or SUITES:
        for figure in importlib.import_module(f"benchmarks.{name}").measure():
            print(figure, flush=True)
            missed += figure.missed
    sys.exit(missed > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
