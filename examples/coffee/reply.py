"""Stands in for the members: fills in the `accepted` column of an offers file, by each chance."""

import csv
import random
import sys
from pathlib import Path

file = Path(sys.argv[1])
offers = list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))
for offer in offers:
    luck = random.Random(offer["round"] + offer["user"]).random()
    offer["accepted"] = "yes" if luck < float(offer["chance"]) else "no"
if offers:
    with file.open("w", encoding="utf-8", newline="") as filled:
        writer = csv.DictWriter(filled, list(offers[0]))
        writer.writeheader()
        writer.writerows(offers)
