"""A made-up club whose members refer friends. It writes its tables into the current folder.

`python club.py` opens it, with a year of orders. `python club.py asks.csv` sends those asks, adds a
week of orders and prints the date.
"""

import csv
import random
import sys
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

MEMBERS, TODAY, VALID_DAYS = [f"m{number:04}" for number in range(4000)], date(2027, 3, 1), 21
COLUMNS = ["order", "customer", "date", "amount", "code", "refunded", "referrer"]
ASKS = ["user", "code", "give", "get", "max_uses", "send_on"]
UNASKED = 0.0007  # the friends whom a member brings in a day

luck = random.Random(0)
ZEAL = {member: luck.gammavariate(0.4, 2.5) for member in MEMBERS}


def read(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return [*csv.DictReader(file)]


def write(name, header, rows):
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def trade(orders, days, asks):
    """Adds the first orders of these days. `asks` has each member's own."""
    uses = Counter(row[4] for row in orders)
    for day in days:
        today, friends = random.Random(str(day)), [("", "")] * 3
        for member in MEMBERS:
            _, code, give, get, most, sent = asks.get(member, ("", "", 0, 0, 0, str(day)))
            works = uses[code] < int(most) and (day - date.fromisoformat(sent)).days < VALID_DAYS
            more = works * 0.0005 * (float(give) * (2 + float(get))) ** 0.5
            if today.random() < ZEAL[member] * (UNASKED + more):
                friends.append((member, code * works))
                uses[code] += works
        for member, code in friends:
            number, refunded = len(orders) + 1, "yes" if today.random() < 0.04 else "no"
            amount = round(today.lognormvariate(4.6, 0.3), 2)
            orders.append([number, f"m{number + 4000}", day, amount, code, refunded, member])
    write("orders.csv", COLUMNS, orders)


def open_the_club():
    write("members.csv", ["customer"], ([member] for member in MEMBERS))
    write("sent.csv", ASKS, [])
    trade([], (TODAY - timedelta(days) for days in range(365, 0, -1)), {})


def trade_for_a_week(mail):
    sent = [[row[name] for name in ASKS] for row in (*read("sent.csv"), *read(mail))]
    write("sent.csv", ASKS, sent)
    orders = [[*row.values()] for row in read("orders.csv")]
    last = date.fromisoformat(orders[-1][2])
    trade(orders, (last + timedelta(days) for days in range(1, 8)), {row[0]: row for row in sent})
    print(last + timedelta(8))


if __name__ == "__main__":
    trade_for_a_week(sys.argv[1]) if sys.argv[1:] else open_the_club()
