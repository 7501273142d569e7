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
    sent, orders = (pd.read_csv(folder / name) for name in ("sent.csv", "orders.csv"))
    assert orders["code"].isin(sent["code"]).sum() > 100
    kept = orders[orders["code"].isin(sent["code"]) & (orders["refunded"] == "no")]
    books = json.loads((folder / "spring" / "result.json").read_text())
    assert books["spent"] == pytest.approx(kept["discount_amount"].sum(), abs=0.005)
    plan = json.loads((folder / "with-friends" / "result.json").read_text())
    assert (plan["accessible"], plan["round"]) == (8000, 1)


def test_a_referral_campaign_lists_the_rewards_that_it_has_booked(tmp_path):
    run_commands_of("docs/referrals.md", tmp_path)
    folder = tmp_path / "examples" / "referrals"
    result = json.loads((folder / "spring" / "result.json").read_text())
    assert pd.read_csv(folder / "rewards.csv")["amount"].sum() == result["referrals"]["rewards"] > 0


def test_a_programme_leaves_its_pilot_and_spends_its_budget(tmp_path):
    run_commands_of("docs/programme.md", tmp_path)
    result = json.loads((tmp_path / "examples/crm/coupons/result.json").read_text())
    assert [2000 < each["spent"] <= 3000 for each in result["periods"][:2]] == [True, True]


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
