import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests import needs


def run_commands_of(page, tmp_path):
    text = (needs.ROOT / "docs" / page).read_text(encoding="utf-8")
    shutil.copytree(needs.ROOT / "examples", tmp_path / "examples")
    script = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    # Precision is not what is tested.
    script = re.sub(r" --runs \d+", "", script)
    script = re.sub(r"imlib (plan|amend|status)", r"\g<0> --runs 8", script)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_crm_table_and_a_past_test_give_a_mailing_list(tmp_path):
    done, folder = run_commands_of("crm.md", tmp_path), tmp_path / "examples" / "crm"
    assert "The scores beat random targeting" in done.stdout
    people, mail = (pd.read_csv(folder / name) for name in ("features.csv", "mail.csv"))
    mail = mail.merge(people, left_on="user", right_on="customer")
    assert (mail["email"] == mail["user"] + "@example.com").all()
    regulars = [(each["days since order"] < 30).mean() for each in (mail, people)]
    assert regulars[0] < regulars[1] / 3
    plan = json.loads((folder / "with-friends" / "result.json").read_text())
    assert (plan["accessible"], plan["verdict"]["choice"]) == (12_000, "run")
    assert plan["verdict"]["advantage"]["mean"] > 0


def test_the_tutorials_commands_finish_a_campaign(tmp_path):
    done = run_commands_of("tutorial.md", tmp_path)
    spring = tmp_path / "examples" / "coffee" / "spring"
    result = json.loads((spring / "result.json").read_text())
    assert (result["done"], result["exposed"], result["next_date"]) == (True, 0, None)
    assert 0 < result["spent"] <= result["budget"] == 6000
    status = (spring / "status.html").read_text(encoding="utf-8")
    assert all(met in status for met in ("is over", "opt-out", "2026-03-09", "--budget 6,000"))
    assert all(
        said in done.stdout for said in ("Run this campaign", "The campaign caused", "Alpha: ")
    )
