"""The HTML pages, in a real Chromium that has no network."""

import csv
import json

import pytest

import imlib
from imlib.cli.main import run
from imlib.wording import roughly
from tests import needs

AWKWARD = [
    "<script>alert(1)</script>",
    "=SUM(1,2)",
    "$x^{$",
    "</svg><img src=//a>",
    "[b]東京" + "w" * 150,
]
WIDTHS = {"desktop": 1280, "phone": 360}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = needs.program("chromium", "install Chromium to test the report")
    quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """A plan, a status and a comparison, on a network in which every id is awkward."""
    folder = tmp_path_factory.mktemp("pages")
    arcs = [(a, f"{a} friend {i}") for a in AWKWARD for i in range(3)]
    arcs += [(friend, f"far {i} {friend}") for _, friend in arcs for i in range(4)]
    tables = {"<i>edges.csv": [("source", "target"), *arcs], "x.csv": [["user"], *zip(AWKWARD)]}
    for name, rows in tables.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    problem = [
        folder / "<i>edges.csv",
        "--accessible",
        folder / "x.csv",
        "--alpha=0.5",
        "--runs=12",
    ]
    problem += ["--price=20", "--default-curve=concave", "--organic=0", "--precision=0.1"]
    problem += ["--charge=offered", "--no-direct", "--no-learn"]

    def command(*arguments):
        return run([*map(str, arguments), "--json"])

    results = {
        "c/report": command("plan", *problem, "--budget=120", "--explore", "--out", folder / "c")
    }
    campaign = imlib.Campaign.open(folder / "c")
    while (offers := campaign.next_offers())[0].stage == 1:
        campaign.record(accepted=[offer.user for offer in offers])
    results["c/status"] = command("status", folder / "c", "--runs=12")
    results["m/report"] = command("compare", *problem, "--budgets=60,120", "--out", folder / "m")
    log = [(user, day) for day, (_, user) in enumerate(arcs[::3])]
    groups = [(user, AWKWARD[number % 5]) for number, (_, user) in enumerate(arcs)]
    for name, rows in {
        "log": [("user", "time"), *log],
        "groups": [("user", "group"), *groups],
    }.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    past = ["--log", folder / "log", "--groups", folder / "groups"]
    results["f/report"] = command("calibrate", problem[0], *past, "--out", folder / "f")
    return folder, results


def opened(browser, file, width=WIDTHS["desktop"]):
    context = browser.new_context(offline=True, viewport={"width": width, "height": 800})
    page, events = context.new_page(), []
    for kind in ("request", "console", "pageerror", "dialog"):
        page.on(kind, events.append)
    page.goto(file.as_uri())
    assert [getattr(event, "url", event) for event in events] == [file.as_uri()]
    return page


@pytest.mark.slow
@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", ["c/report", "c/status", "m/report"])
def test_a_page_loads_nothing_runs_nothing_and_fits_the_screen(browser, pages, name, width):
    page = opened(browser, pages[0] / f"{name}.html", WIDTHS[width])
    assert page.locator("script, img, i, a").count() == 0
    assert "<i>edges.csv" in page.text_content("#assumptions" if "m/" in name else "#appendix")
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS[width]
    boxes = [chart.bounding_box() for chart in page.locator("svg").all()]
    assert min(box["width"] for box in boxes) > 280
    assert min(box["height"] for box in boxes) > 80


@pytest.mark.slow
@pytest.mark.parametrize("width", WIDTHS)
def test_a_fits_page_names_its_checks_and_shows_groups_as_text(browser, pages, width):
    page, result = opened(browser, pages[0] / "f/report.html", WIDTHS[width]), pages[1]["f/report"]
    assert page.locator("script, img, i, a").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS[width]
    for check in result["checks"]:
        assert check["verdict"] in page.inner_text(f"#{check['name']}")
    assert "a flat rate" in page.text_content("#backtest svg")
    assert set(AWKWARD) <= set(page.locator("#groups td:first-child").all_inner_texts())


def test_the_plan_leads_with_the_decision_and_names_no_user(browser, pages):
    page, result = opened(browser, pages[0] / "c/report.html"), pages[1]["c/report"]
    headline, coupon = page.inner_text("h1"), result["verdict"]["coupon"]
    assert headline.startswith("Run this campaign")
    assert f"about {roughly(result['incremental']['mean'])} extra buyers" in headline
    assert "--direct" in page.inner_text("#verdict")
    sections = page.eval_on_selector_all("section:has(svg)", "all => all.map(s => s.id)")
    assert sections == ["verdict", "outcomes", "money", "budgets", "scenarios", "introductions"]
    counts = page.locator("#offers td:nth-child(3)").all_inner_texts()
    assert sum(map(int, counts)) == len(AWKWARD)
    assert not any(user[:8] in page.text_content("body") for user in AWKWARD)
    assert roughly(coupon["incremental"]["mean"]) in page.text_content("#verdict svg")


def test_status_numbers_the_agents(browser, pages):
    page = opened(browser, pages[0] / "c/status.html")
    assert page.locator("#introductions td").first.inner_text() == "Agent 1"
    assert not any(user[:8] in page.text_content("body") for user in AWKWARD)


def test_a_comparison_leads_with_its_winner(browser, pages):
    best = max(pages[1]["m/report"]["summary"], key=lambda each: each["ratio"])["policy"]
    assert f" {best}: " in opened(browser, pages[0] / "m/report.html").inner_text("h1")


def test_exploring_a_wrong_model_agrees_with_arithmetic(command, write):
    """One offer of 50 % to a user with four friends, each won with chance α."""
    edges = write("".join(f"x f{i}\n" for i in range(4)))
    flags = ["--accessible", write("x\n"), "--budget=0.5", "--alpha=0.5", "--policy=cd"]
    found = command("plan", edges, *flags, "--explore", "--runs=100000")["explore"]
    budgets = {each["budget"]: each["spread"]["mean"] for each in found["budgets"]}
    assert budgets == pytest.approx({c: 3 * (2 * c - c * c) for c in budgets}, rel=0.03)
    scenarios = {each["scenario"]: each["spread"]["mean"] for each in found["scenarios"]}
    assert scenarios["α is 0.3, not 0.5"] == pytest.approx(0.75 * 2.2, rel=0.02)
    assert scenarios["α is 0.6, not 0.5"] == pytest.approx(0.75 * 3.4, rel=0.02)
    assert scenarios["Acceptance is 50% of that assumed"] == pytest.approx(0.375 * 3, rel=0.02)


def test_an_adaptive_campaign_does_worse_in_a_weaker_world(pages):
    result = json.loads(json.dumps(pages[1]["c/report"]))
    means = [each["spread"]["mean"] for each in result["explore"]["scenarios"]]
    assert means[0] < means[1] < result["spread"]["mean"] < means[2]
    assert means[3] < result["spread"]["mean"]
