"""Whole commands beside the release's. IMLIB_RELEASE names a checkout of commit 7f4eecd."""

import os
import statistics
import tempfile
from pathlib import Path

from benchmarks import cases, market
from benchmarks.figures import Figure, whole_command

PAIRS = 3


def beside(ours, theirs, pairs=PAIRS):
    """The median ratio of CPU times, our peak MiB, and a description."""
    release = {"cwd": os.environ["IMLIB_RELEASE"]}  # `python -m` looks there first
    runs = [(whole_command(*ours), whole_command(*theirs, **release)) for _ in range(pairs)]
    ratio = statistics.median(new[1] / old[1] for new, old in runs)
    new, old = (statistics.median(pair[side][1] for pair in runs) for side in (0, 1))
    return ratio, max(pair[0][0] for pair in runs), f"{new:.1f} and {old:.1f} CPU s"


def measure():
    if "IMLIB_RELEASE" not in os.environ:
        yield Figure("Against the release: not run without IMLIB_RELEASE", 0)
        return
    dblp = cases.plan_arguments("dblp")
    same = {
        "`imlib --help`": ["--help"],
        "dblp `plan --no-forecast`": ["plan", *dblp, "--no-forecast"],
        "dblp `seeds -k 50`": ["seeds", *dblp[:2], "-k50"],
        "dblp `plan`, now with its verdict": ["plan", *dblp],
    }
    for name, line in same.items():
        ratio, _, detail = beside(line, line)
        yield Figure(f"{name} / the release's", ratio, detail)
    with tempfile.TemporaryDirectory() as folder:
        contacts, points = Path(folder, "contacts.csv"), Path(folder, "points.csv")
        rows = (f"{discount},{chance}" for discount, chance in market.REDEEMING.items())
        points.write_text("\n".join(["discount,chance", *rows]))
        for case in cases.FILES:
            contacts.write_text("\n".join(["user", *market.contacts(case, 1000)]))
            plain = ["plan", *cases.plan_arguments(case)[: 1 + (case == "dblp")], "--alpha=0.2"]
            plain += ["--accessible", contacts, "--curve-points", points, "--budget=3000"]
            plain += ["--price=60", "--discounts=10%,25%,50%", "--charge=redeemed"]
            options = ["--direct", "--overspend-risk=0.01", "--organic=0.02", "--margin=0.7"]
            ratio, peak, detail = beside([*plain, *options], plain, pairs=1)  # each takes minutes
            name = f"{case}: a market's plan and verdict / the release's default plan"
            yield Figure(name, ratio, detail, at_most=2)
        yield Figure("dblp: that plan's peak MiB", peak, at_most=1024)
