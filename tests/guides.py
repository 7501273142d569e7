"""Runs the commands of a page of the manual, and holds their output to what the page shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests import needs

DATE = r"\d{4}-\d\d-\d\d"  # of a plan that starts today, it changes from day to day
FIGURE = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?"


def blocks_of(page, language):
    text = (needs.ROOT / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def is_near(shown, printed):
    """Within a tenth, or one in the last digit, since another processor may sample otherwise."""
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    own, other = (float(each.replace(",", "")) for each in (shown, printed))
    return abs(own - other) <= max(0.1 * abs(own), 1.001 * last_digit)


def mismatch(line, output):
    """None if the output has this line, with figures near its own. Else what it has instead."""
    line, output = (" ".join(re.sub(DATE, "DATE", text).split()) for text in (line, output))
    pattern = f"({FIGURE})".join(map(re.escape, re.split(FIGURE, line)))
    found = [*re.finditer(pattern, output)]
    if any(all(map(is_near, re.findall(FIGURE, line), each.groups())) for each in found):
        return None
    return line, [each[0] for each in found]


def run_commands_of(page, tmp_path, start="."):
    for folder in ("examples", "deploy", "conf", "jobs"):
        shutil.copytree(needs.ROOT / folder, tmp_path / folder)
    script = blocks_of(page, "sh")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path / start, "env": os.environ | {"PATH": path, "COLUMNS": "500"}}
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    shown = blocks_of(page, "text").splitlines()
    assert shown
    wrong = [found for line in shown if (found := mismatch(line, done.stdout))]
    assert not wrong, "\n".join(map(str, wrong))
