import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests import needs


def test_the_tutorials_commands_finish_a_campaign(tmp_path):
    tutorial = (needs.ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    shutil.copytree(needs.ROOT / "examples", tmp_path / "examples")
    script = "\n".join(re.findall(r"```sh\n(.*?)```", tutorial, re.DOTALL))
    script = re.sub(r"--runs \d+", "--runs 8", script)  # precision is not what is tested
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    spring = tmp_path / "examples" / "coffee" / "spring"
    result = json.loads((spring / "result.json").read_text())
    assert result["done"]
    assert 0 < result["spent"] <= result["budget"] == 6000
    status = (spring / "status.html").read_text(encoding="utf-8")
    assert all(met in status for met in ("is over", "opt-out", "late acceptance", "--budget 6,000"))
    assert all(
        said in done.stdout for said in ("Run this campaign", "The campaign caused", "Alpha: ")
    )
