"""The commands whose `--json` results results.json keeps, as commit 7f4eecd printed them."""

import contextlib
import io
import json
import shutil
import zlib
from pathlib import Path

from imlib.cli.main import run

COFFEE = Path(__file__).resolve().parents[2] / "examples" / "coffee"
POLICIES = "pooled degree rf im cd 2cd lp ada a-greedy ada-cd ada-gs ada-mgs".split()  # noqa: SIM905

PLAIN = "follows.csv --alpha=0.7 --accessible=contacts.csv --precision=0.1"
BUSINESS = (
    f"{PLAIN} --price=60 --discounts=10%,25%,50% --charge=redeemed --values=members.csv "
    "--customers=subscribers.csv --exclude=do-not-contact.csv"
)
ALONE = {
    "check": "check follows.csv --accessible=contacts.csv",
    "prepare": "prepare follows.csv --out=store --shards=2",
    "generate": "generate --users=200 --arcs=900 --out=net",
    "seeds": "seeds follows.csv -k3",
    "seeds lt": "seeds follows.csv -k3 --model=lt --epsilon=0.1",
    "score": "score follows.csv --offers=autumn-offers.csv --price=60",
    "calibrate": "calibrate follows.csv --offers=autumn-offers.csv --curves=members.csv "
    "--adopted=autumn-buyers.csv",
    "compare": f"compare {PLAIN} --budgets=10,20 --runs=6 --policies=degree,2cd,ada-gs,cd:paper",
    "explore": f"plan {PLAIN} --budget=10 --policy=cd --runs=50 --explore",
    "precise": f"plan {PLAIN} --budget=10 --policy=2cd --split=degree",
    "paper": f"plan {PLAIN} --budget=10 --policy=a-greedy --paper --runs=4",
}


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        run([*line.split(), "--json"])
    return json.loads(text.getvalue())


def campaign(policy, terms):
    """A plan, three rounds of answers and a status."""
    results = [printed(f"plan {terms} --policy={policy} --runs=5 --no-report --out=c")]
    for adopter in ("m0100", "m0200", "m0300"):
        rows = [
            f"{o['round']},{o['user']},{zlib.crc32(o['user'].encode()) % 3 > 0}"
            for o in results[-1]["offers"]
        ]
        Path("answers.csv").write_text("\n".join(["round,user,accepted", *rows]))
        Path("adopted.csv").write_text(f"user\n{adopter}\n")
        results.append(printed("next c --answers=answers.csv --adopted=adopted.csv"))
    return [*results, printed("status c --runs=5 --no-report")]


CASES = [*ALONE, *(f"{policy} {terms}" for policy in POLICIES for terms in ("plain", "business"))]


def results_of(case, folder):
    with contextlib.chdir(shutil.copytree(COFFEE, folder)):
        if case in ALONE:
            return [printed(ALONE[case])]
        policy, terms = case.split()
        return campaign(
            policy, f"{PLAIN} --budget=10" if terms == "plain" else f"{BUSINESS} --budget=600"
        )
