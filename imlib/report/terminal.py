"""Results as text for a person. Ids are never markup, and never reach the terminal as controls."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from imlib.errors import counted
from imlib.experiments.running import condition_title
from imlib.report.narrative import lift
from imlib.report.results import Result
from imlib.report.wording import amount, estimate, money, per_cent, plain

_MOST_SHOWN = 200


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(plain(text), style), soft_wrap=True)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> Table:
    """The first `left` columns are text, and the others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    return table


def show_spread(console: Console, result: Result) -> None:
    spread = result["spread"]
    mean, low, high = (estimate(spread[name]) for name in ("mean", "low", "high"))
    _say(console, f"Expected spread: {mean} adopters", "bold")
    _say(
        console,
        f"  95% interval of that mean: {low} to {high}, from {counted(spread['runs'], 'run')}",
    )
    _say(console, f"  Nine outcomes in ten: {spread['p05']:,.0f} to {spread['p95']:,.0f}")
    _show_revenue(console, result.get("revenue"))


def _show_revenue(console: Console, revenue: Result | None) -> None:
    if revenue:
        mean, p05, p95 = (estimate(revenue[name]) for name in ("mean", "p05", "p95"))
        _say(console, f"Expected revenue: {mean}; nine in ten: {p05} to {p95}", "bold")


def show_score(console: Console, result: Result) -> None:
    _say(console, f"{counted(result['offered'], 'offer')}, costing {amount(result['cost'])}.")
    show_spread(console, result)
    _show_model(console, result)


def _show_model(console: Console, result: Result) -> None:
    name = "linear threshold" if result["model"] == "lt" else "independent cascade"
    _say(console, f"The model is the {name}.")


def show_seeds(console: Console, result: Result) -> None:
    users = result["users"]
    shown = [(user, rank) for rank, user in enumerate(users[:_MOST_SHOWN], 1)]
    console.print(_table(["user", "rank"], shown))
    _show_rest(console, len(users))
    mean, low, high = (estimate(result["spread"][name]) for name in ("mean", "low", "high"))
    _say(console, f"Expected spread: {mean} adopters", "bold")
    _say(console, f"  95% interval of that mean: {low} to {high}")
    _say(
        console,
        f"  Certified: at least {math.floor(1000 * result['ratio']) / 10}% of the best spread, "
        f"but for 1 chance in {1 / (1 - result['confidence']):,.0f}, "
        f"from {counted(result['samples'], 'RR set')}",
    )
    _show_model(console, result)


def _show_rest(console: Console, rows: int) -> None:
    if rows > _MOST_SHOWN:
        _say(console, f"… and {rows - _MOST_SHOWN:,} more; --out and --json give them all.")


def _show_offers(console: Console, offers: list[Result]) -> None:
    _say(console, f"Round {offers[0]['round']}: {counted(len(offers), 'open offer')}", "bold")
    largest_first = sorted(offers, key=lambda offer: (offer["stage"], -offer["gain"]))
    introduced = any(offer["via"] for offer in offers)
    rows = [
        (
            offer["user"],
            "recruit as an agent" if offer["stage"] == 1 else "adopt",
            *([offer["via"] or ""] if introduced else []),
            per_cent(offer["discount"]),
            f"{offer['chance']:.0%}",
            estimate(offer["gain"]),
        )
        for offer in largest_first[:_MOST_SHOWN]
    ]
    header = ["user", "purpose", *(["via"] if introduced else []), "discount", "chance", "gain"]
    console.print(_table(header, rows, left=len(header) - 3))
    _show_rest(console, len(offers))


def _show_state(console: Console, result: Result) -> None:
    policy = result["policy"] + (" as published" if result["paper"] else "")
    if result["rounds"]:
        policy += f" in at most {result['rounds']} rounds"
    if result["split"] is not None:
        policy += f", split {result['split']}"
    _say(
        console,
        f"Policy {policy}, with a budget of {amount(result['budget'])}, for "
        f"{counted(result['accessible'], 'accessible user')} with "
        f"{counted(result['friends'], 'friend')}.",
    )
    console.line()
    if result["offers"]:
        _show_offers(console, result["offers"])
    elif result["done"] and result["round"]:
        _say(console, f"The campaign is over, after {counted(result['round'], 'round')}.", "bold")
    elif result["done"]:
        _say(console, "There are no offers to make.", "bold")
    else:
        _say(console, "No offer is open; `imlib next` issues the next round.", "bold")
    shown = money if result["price"] else amount
    spent, reserved, remaining = (shown(result[n]) for n in ("spent", "reserved", "remaining"))
    _say(console, f"Spent {spent}, reserved for open offers {reserved}, remaining {remaining}.")
    if result["agents"] or result["adopters"]:
        agents = counted(len(result["agents"]), "agent")
        _say(console, f"So far: {agents} and {counted(result['adopters'], 'known adopter')}.")


def _show_expected(console: Console, result: Result) -> None:
    expected = result["expected"]
    _say(
        console,
        f"  On average: {expected['spent']:,.2f} spent, {expected['agents']:,.1f} agents, "
        f"{expected['rounds']:,.1f} rounds",
    )
    if sentence := lift(result):
        _say(console, sentence)
    if explored := result.get("explore"):
        cases = [(f"The budget is {amount(each['budget'])}", each) for each in explored["budgets"]]
        cases += [(each["scenario"], each) for each in explored["scenarios"]]
        keys = ["spread", "revenue"] if result["revenue"] else ["spread"]
        rows = [(name, *(estimate(each[key]["mean"]) for key in keys)) for name, each in cases]
        console.print(_table(["What if", *keys], rows))


def show_campaign(console: Console, result: Result) -> None:
    _show_state(console, result)
    if result.get("spread"):
        console.line()
        show_spread(console, result)
        _show_expected(console, result)


def show_status(console: Console, result: Result) -> None:
    _show_state(console, result)
    rows = [
        (
            when,
            estimate(spread["mean"]),
            f"{estimate(spread['low'])} to {estimate(spread['high'])}",
            f"{spread['p05']:,.0f} to {spread['p95']:,.0f}",
        )
        for when, spread in (
            ("when planned", result["first_spread"]),
            ("from here", result["spread"]),
        )
        if spread
    ]
    if rows:
        console.print(_table(["Final spread", "mean", "95% interval", "nine in ten"], rows))
    if result["spread"]:
        _show_revenue(console, result["revenue"])
        _show_expected(console, result)


def show_graph(console: Console, result: Result) -> None:
    counts = [
        ("rows read", result["rows"]),
        ("loops dropped", result["dropped"]["loops"]),
        ("repeated arcs dropped", result["dropped"]["repeats"]),
        ("users", result["nodes"]),
        ("arcs", result["arcs"]),
    ]
    if found := result.get("components"):
        counts += [("components", found["count"]), ("users in the largest", found["largest"])]
    console.print(_table(["Graph", ""], [(name, f"{count:,}") for name, count in counts]))
    _say(console, "Assumed", "bold")
    for sentence in result["assumed"]:
        _say(console, f"  {sentence}")
    if "accessible" in result:
        _show_paradox(console, result)
    if "store" in result:
        console.line()
        _say(console, f"Stored in {result['store']}, as {counted(result['shards'], 'shard')}.")


def _show_paradox(console: Console, result: Result) -> None:
    found = result["accessible"]
    groups = [
        ("everyone", result["nodes"], result["mean_degree"]),
        ("accessible users, X", found["users"], found["mean_degree"]),
        ("their friends, N(X)", found["friends"], found["friends_mean_degree"]),
    ]
    rows = [(name, f"{n:,}", "-" if mean is None else f"{mean:,.1f}") for name, n, mean in groups]
    console.print(_table(["Friendship paradox", "users", "mean degree"], rows))
    if found["friends"]:
        ratio = found["friends_mean_degree"] / found["mean_degree"]
        _say(console, f"Their friends have {ratio:.1f} times as many friends as they do.")
    if found["without_friends"]:
        _say(
            console, f"Accessible users with no friend to introduce: {found['without_friends']:,}."
        )


def show_comparison(console: Console, result: Result) -> None:
    def condition(row: Result) -> str:
        return f"{condition_title(row)}, budget {row['budget']:g}"

    def cells(row: Result) -> list[str]:
        margin = row["difference_high"] - row["difference"]
        is_baseline = row["policy"] == result["baseline"]
        return [
            row["policy"],
            f"{estimate(row['mean'])} ± {estimate(row['high'] - row['mean'])}",
            "" if is_baseline else f"{row['difference']:+,.1f} ± {margin:,.1f}",
            f"{row['spent']:,.1f}",
            f"{row['rounds']:,.1f}",
            f"{row['plan_seconds'] + row['run_seconds']:,.2f}",
        ]

    header = [
        "policy",
        "spread" if result["measure"] == "adopters" else "revenue",
        f"against {plain(result['baseline'])}",
        "spent",
        "rounds",
        "seconds",
    ]
    for title, rows in groupby(result["rows"], condition):
        _say(console, title, "bold")
        console.print(_table(header, map(cells, rows)))
    _say(console, f"Against {result['baseline']}, over all conditions", "bold")
    totals = [
        (
            each["policy"],
            "-" if each["ratio"] is None else f"{each['ratio']:.2f}",
            each["better"],
            each["worse"],
            each["conditions"],
        )
        for each in result["summary"][1:]
    ]
    console.print(_table(["policy", "times its spread", "better in", "worse in", "of"], totals))
    _say(
        console,
        "± is a 95% interval, for this --seed's plans; differences are paired. "
        "Seconds: the first offers, and one simulated campaign.",
    )


def show_calibration(console: Console, result: Result) -> None:
    rows = [
        (
            point["curve"],
            per_cent(point["discount"]),
            f"{point['chance']:.1%}",
            f"{point['low']:.1%} to {point['high']:.1%}",
            f"{point['offers']:,}",
        )
        for point in result["curves"]
    ]
    console.print(_table(["curve", "discount", "chance", "95% interval", "offers"], rows))
    if alpha := result["alpha"]:
        _say(console, f"Alpha: {alpha['estimate']:.2f}", "bold")
        _say(
            console,
            f"  95% interval: {alpha['low']:.2f} to {alpha['high']:.2f}, from "
            f"{counted(alpha['seeds'], 'accepted offer')} and "
            f"{counted(alpha['influenced'], 'later adopter')}",
        )


def show_generated(console: Console, result: Result) -> None:
    _say(
        console,
        f"Wrote {counted(result['nodes'], 'user')}, {counted(result['arcs'], 'arc')} and "
        f"{counted(result['accessible'], 'accessible user')} to {result['out']}: "
        "edges.csv, accessible.csv and curves.csv.",
    )
