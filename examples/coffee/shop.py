"""Stands in for the members and the shop: `python shop.py MAIL DATE` plays the days until DATE.

It reads club/edges.csv, and keeps three lists that grow from week to week: redeemed.csv,
unsubscribed.csv and buyers.csv. Its word of mouth is stronger, and its organic rate lower, than the
tutorial's plan assumes. Half of those who redeem a coupon take six days or more.
"""

import csv
import random
import sys
from collections import Counter, defaultdict
from datetime import date
from pathlib import Path

REDEEMING = {0.1: 0.03, 0.25: 0.05, 0.5: 0.09}
ALPHA, ORGANIC, UNSUBSCRIBING = 0.35, 0.008, 0.002
VALID_DAYS, PERIOD = 21, 56


def happens(chance, *event):
    return random.Random(" ".join(event)).random() < chance


def rows(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8-sig").splitlines()))


def write(name, column, cells):
    Path(name).write_text("\n".join([column, *sorted(set(cells))]) + "\n", encoding="utf-8")


def days_until_redeemed(offer):
    """Infinite for a coupon that is never used."""
    luck, days = random.Random(f"delay {offer['offer']}"), [float("inf")]
    if happens(REDEEMING[float(offer["discount"])], offer["stage"], offer["user"]):
        days.append(VALID_DAYS * luck.betavariate(1.5, 3.3))
    if offer["stage"] == "2" and happens(ORGANIC, "organic", offer["user"]):
        days.append(luck.uniform(0, PERIOD))
    return min(days) if min(days) < VALID_DAYS else float("inf")


def is_redeemed(offer, today):
    age = date.fromisoformat(today) - date.fromisoformat(offer["send_on"])
    return days_until_redeemed(offer) < age.days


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


def play(mail, today):
    with Path("mailed.csv").open("a", encoding="utf-8") as mailed:
        lines = Path(mail).read_text(encoding="utf-8-sig").splitlines(keepends=True)
        mailed.writelines(lines[mailed.tell() > 0 :])
    offers = rows("mailed.csv")
    used = [offer for offer in offers if is_redeemed(offer, today)]
    write("redeemed.csv", "code", (offer["code"] for offer in used))
    leaving = (offer["user"] for offer in offers if happens(UNSUBSCRIBING, offer["user"]))
    write("unsubscribed.csv", "user", leaving)
    write("buyers.csv", "user", buyers(offer["user"] for offer in used if offer["stage"] == "2"))


if __name__ == "__main__":
    play(*sys.argv[1:])
