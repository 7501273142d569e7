"""From text through `prepare` to a default `plan`, at LiveJournal's size and at a tenth of it."""

import json
import tempfile
from pathlib import Path

from benchmarks.figures import Figure, whole_command

USERS, ARCS = 4_847_571, 68_993_773


def generated(folder, divisor=1):
    sizes = (f"--users={USERS // divisor}", f"--arcs={ARCS // divisor}")
    whole_command("generate", *sizes, "--out", folder)
    return folder


def steps(network, work):
    tables = ["--accessible", network / "accessible.csv", "--curves", network / "curves.csv"]
    return {
        "prepare": [network / "edges.csv", "--out", work / "store"],
        "plan": [work / "store", *tables, "--budget=50", "--out", work / "campaign"],
    }


def result_in(work):
    return json.loads((work / "campaign" / "result.json").read_text())


def measure():
    totals = {}
    for divisor, label in ((1000, None), (10, "A tenth"), (1, "Full size")):  # the first compiles
        with tempfile.TemporaryDirectory() as name:
            folder = generated(Path(name), divisor)
            commands = steps(folder, folder) | {"seeds": [folder / "store", "-k50"]}
            costs = {c: whole_command(c, *arguments) for c, arguments in commands.items()}
        totals[divisor] = costs["prepare"][1] + costs["plan"][1]
        for command, (peak, cpu, wall) in costs.items() if label else ():
            detail = f"{cpu:.0f} CPU s, {wall:.0f} s"
            yield Figure(f"{label}: `{command}`, peak MiB", peak, detail, at_most=6144)
    name = "CPU time of `prepare` and `plan`, full size / a tenth"
    yield Figure(name, totals[1] / totals[10], at_most=13)
