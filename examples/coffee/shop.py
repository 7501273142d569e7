"""Stands in for the members and the shop: `python shop.py MAIL` plays one round of coupons.

It reads club/edges.csv, and keeps three lists that grow from round to round: redeemed.csv,
unsubscribed.csv and buyers.csv. Its word of mouth is stronger, and its organic rate lower, than the
tutorial's plan assumes. One coupon of round 1 is used late, and shows up only with round 2.
"""

import csv
import random
import sys
from collections import Counter, defaultdict
from pathlib import Path

REDEEMING = {0.1: 0.03, 0.25: 0.05, 0.5: 0.09}
ALPHA, ORGANIC, UNSUBSCRIBING = 0.35, 0.008, 0.002


def happens(chance, *event):
    return random.Random(" ".join(event)).random() < chance


def rows(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8-sig").splitlines()))


def write(name, column, cells):
    Path(name).write_text("\n".join([column, *sorted(set(cells))]) + "\n", encoding="utf-8")


def redeems(offer):
    buys_anyway = offer["stage"] == "2" and happens(ORGANIC, "organic", offer["user"])
    return buys_anyway or happens(
        REDEEMING[float(offer["discount"])], offer["stage"], offer["user"]
    )


def buyers(seeds):
    arcs, friends = rows("club/edges.csv"), defaultdict(list)
    in_degrees = Counter(arc["target"] for arc in arcs)
    for arc in arcs:
        friends[arc["source"]].append(arc["target"])
    found = {user for user in in_degrees if happens(ORGANIC, "organic", user)} | set(seeds)
    waiting = list(found)
    while waiting:
        user = waiting.pop()
        won = {f for f in friends[user] if happens(ALPHA / in_degrees[f], "tells", user, f)} - found
        found |= won
        waiting += won
    return found


def play(mail):
    with Path("mailed.csv").open("a", encoding="utf-8") as mailed:
        lines = Path(mail).read_text(encoding="utf-8-sig").splitlines(keepends=True)
        mailed.writelines(lines[mailed.tell() > 0 :])
    offers = rows("mailed.csv")
    used = [offer for offer in offers if redeems(offer)]
    is_first_round = {offer["round"] for offer in offers} == {"1"}
    write("redeemed.csv", "code", (offer["code"] for offer in used[is_first_round:]))
    leaving = (o["user"] for o in offers if not redeems(o) and happens(UNSUBSCRIBING, o["user"]))
    write("unsubscribed.csv", "user", leaving)
    write("buyers.csv", "user", buyers(offer["user"] for offer in used if offer["stage"] == "2"))


if __name__ == "__main__":
    play(sys.argv[1])
