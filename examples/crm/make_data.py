"""Writes a made-up shop's tables into the current folder: `python make_data.py`.

A coupon persuades mostly the young who have not ordered for a while. Regulars buy anyway.
"""

import csv
import random
from pathlib import Path

CUSTOMERS, FRIENDS = 12_000, 3
PERSUADING = {0: 0, 0.1: 0.04, 0.2: 0.07}
luck = random.Random(0)


def write(name, header, rows):
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def bought(age, days, discount):
    keenness = (3 if age < 35 else 0.3) * (1.5 if days > 60 else 0.5)
    anyway = 0.12 if days < 30 else 0.01
    return luck.random() < anyway or luck.random() < keenness * PERSUADING[discount]


people = [
    (f"c{number:05}", luck.randint(18, 70), luck.randint(1, 200), luck.choice(["web", "app"]))
    for number in range(CUSTOMERS)
]
write("features.csv", ["customer", "age", "days since order", "channel"], people)
write(
    "contacts.csv",
    ["customer", "email", "value"],
    ((user, f"{user}@example.com", round(luck.lognormvariate(4.2, 0.4))) for user, *_ in people),
)
trial = ((user, luck.choice([*PERSUADING]), age, days) for user, age, days, _ in people[:9000])
write(
    "test.csv",
    ["customer", "discount", "accepted"],
    ((user, c, "yes" if bought(age, days, c) else "no") for user, c, age, days in trial),
)
known = [user for user, *_ in people[: CUSTOMERS * 3 // 4]]
ties = {
    (known[int(len(known) * luck.random() ** 3)], user) for user in known for _ in range(FRIENDS)
}
write("referrals.csv", ["source", "target"], sorted(tie for tie in ties if tie[0] != tie[1]))
