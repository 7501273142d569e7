"""Runs the commands of a page of the manual, and holds their output to what the page shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests import needs


def blocks_of(page, language):
    text = (needs.ROOT / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def without_figures(text):
    return " ".join(re.sub(r"[-+]?\d[\d,.]*", "#", text).split())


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
    assert [s for s in shown if without_figures(s) not in without_figures(done.stdout)] == []
