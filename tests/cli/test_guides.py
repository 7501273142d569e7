"""The commands of the README and the guides run as they stand, and print what those show."""

import json
import re

import pandas as pd
import pytest

from tests import needs, reference
from tests.guides import run_commands_of

pytestmark = pytest.mark.slow

GUIDES = ("business", "people", "campaigns", "fitting", "measuring", "compare", "seeds")


def test_the_readme(tmp_path):
    run_commands_of("README.md", tmp_path)
    assert (tmp_path / "examples" / "coffee" / "spring" / "report.html").exists()


@pytest.mark.parametrize("guide", GUIDES)
def test_a_guide(guide, tmp_path):
    run_commands_of(f"docs/{guide}.md", tmp_path, "examples/coffee")


def test_a_contacts_export_and_an_orders_export(tmp_path):
    run_commands_of("docs/inputs.md", tmp_path, "examples/coffee")
    result = json.loads((tmp_path / "examples" / "coffee" / "small" / "result.json").read_text())
    assert (result["accessible"], result["accepted"]) == (1, 1)


def test_a_crm_table_and_a_past_test_give_a_mailing_list(tmp_path):
    run_commands_of("docs/crm.md", tmp_path)
    folder = tmp_path / "examples" / "crm"
    people, mail = (pd.read_csv(folder / name) for name in ("features.csv", "mail.csv"))
    mail = mail.merge(people, left_on="user", right_on="customer")
    assert (mail["email"] == mail["user"] + "@example.com").all()
    regulars = [(each["days since order"] < 30).mean() for each in (mail, people)]
    assert regulars[0] < regulars[1] / 3
    plan = json.loads((folder / "with-friends" / "result.json").read_text())
    assert (plan["accessible"], plan["verdict"]["choice"]) == (12_000, "run")
    assert plan["verdict"]["advantage"]["mean"] > 0


def test_the_tutorials_commands_finish_a_campaign(tmp_path):
    run_commands_of("docs/tutorial.md", tmp_path)
    spring = tmp_path / "examples" / "coffee" / "spring"
    result = json.loads((spring / "result.json").read_text())
    assert (result["done"], result["exposed"], result["next_date"]) == (True, 0, None)
    assert 0 < result["spent"] <= result["budget"] == 6000
    status = (spring / "status.html").read_text(encoding="utf-8")
    assert all(met in status for met in ("is over", "opt-out", "2026-03-09", "--budget 6,000"))


def test_the_reference_is_that_of_the_code():
    assert reference.PAGE.read_text("utf-8") == reference.text(), "run `python -m tests.reference`"


def test_every_link_between_the_pages_leads_somewhere():
    for page in (
        needs.ROOT / "README.md",
        needs.ROOT / "CHANGELOG.md",
        *needs.ROOT.glob("docs/*.md"),
    ):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            assert target.exists(), (page.name, name)
            titles = (
                re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
            )
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert not anchor or anchor in anchors, (page.name, name, anchor)
