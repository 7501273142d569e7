"""A made-up shop, which writes its tables into the current folder.

`python shop.py` opens it, with a year of orders and a past coupon test. `python shop.py mail.csv`
sends those coupons, and adds a week of orders, or as many days as a number after it says.
"""

import csv
import random
import sys
from datetime import date, timedelta
from pathlib import Path

CUSTOMERS, FRIENDS, VALID_DAYS = 8000, 3, 21
TODAY, TEST = date(2027, 3, 1), date(2026, 10, 5)
PERSUADING = {0.1: 0.07, 0.2: 0.12}
COLUMNS = ["order", "customer", "date", "amount", "code", "discount_amount", "refunded"]

luck = random.Random(0)
USERS = [f"c{number:05}" for number in range(CUSTOMERS)]
RATES = {user: luck.gammavariate(0.7, 0.012) for user in USERS}  # of orders in a day
BASKETS = {user: luck.lognormvariate(4, 0.5) for user in USERS}


def read(name):
    if not Path(name).exists():
        return []
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return [*csv.DictReader(file)]


def write(name, header, rows):
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def day_of_winning(user, discount, sent):
    """The day on which this coupon brings an order of its own, or None."""
    own = random.Random(f"{user} {sent}")
    delay = timedelta(min(int(own.expovariate(1 / 5)), VALID_DAYS - 1))
    return sent + delay if own.random() < PERSUADING[discount] else None


def trade(orders, days, coupons):
    """Adds the orders of these days. `coupons` has a code, a discount and a date by user."""
    won = {user: day_of_winning(user, *coupon[1:]) for user, coupon in coupons.items()}
    used = {row[4] for row in orders}
    for day in days:
        today = random.Random(str(day))
        for user in [u for u in USERS if today.random() < RATES[u] or won.get(u) == day]:
            code, discount, sent = coupons.get(user, ("", 0, day))
            if code in used or not sent <= day < sent + timedelta(VALID_DAYS):
                code, discount = "", 0
            used.add(code)
            amount = round(BASKETS[user] * today.lognormvariate(0, 0.3), 2)
            refunded = "yes" if today.random() < 0.04 else "no"
            orders.append(
                [len(orders) + 1, user, day, amount, code, round(amount * discount, 2), refunded]
            )
    write("orders.csv", COLUMNS, orders)


def open_the_shop():
    write("contacts.csv", ["customer", "email"], ((user, f"{user}@example.com") for user in USERS))
    test = [(user, luck.choice([0, *PERSUADING]), TEST) for user in USERS[:6000]]
    write("test.csv", ["customer", "discount", "send_on"], test)
    coupons = {user: (f"T-{user}", discount, TEST) for user, discount, _ in test if discount}
    trade([], (TODAY - timedelta(days) for days in range(365, 0, -1)), coupons)
    write("sent.csv", ["user", "code", "discount", "send_on"], [])
    write("unsubscribed.csv", ["customer"], ([user] for user in USERS[::100]))
    known = USERS[: CUSTOMERS * 3 // 4]
    ties = {(known[int(len(known) * luck.random() ** 3)], user) for user in known * FRIENDS}
    write("ties.csv", ["source", "target"], sorted(tie for tie in ties if tie[0] != tie[1]))


def trade_on(mail, days=7):
    names = ["user", "code", "discount", "send_on"]
    sent = [[row[name] for name in names] for row in (*read("sent.csv"), *read(mail))]
    write("sent.csv", names, sent)
    coupons = {user: (code, float(off), date.fromisoformat(day)) for user, code, off, day in sent}
    orders = [[*row.values()] for row in read("orders.csv")]
    last = date.fromisoformat(orders[-1][2])
    trade(orders, (last + timedelta(1 + day) for day in range(int(days))), coupons)
    print(last + timedelta(1 + int(days)))


if __name__ == "__main__":
    trade_on(*sys.argv[1:]) if sys.argv[1:] else open_the_shop()
