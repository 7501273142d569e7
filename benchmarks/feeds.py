"""Campaigns whose list of redemptions is empty, stalls or shrinks, beside the same with right ones.

The shop is that of `tests/shop.py`. Once a date is refused, its team brings the right list.
"""

import functools
import logging

import numpy as np
import pyarrow as pa

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from tests.market import Market, Network
from tests.shop import Shop, day_of, on

RATES, ORGANIC = {0.1: 0.03, 0.25: 0.05, 0.5: 0.09}, 0.01
SIZES = {2000: 600, 20_000: 6000}  # contacts, and their budget
WORLDS, RIGHT_WORLDS = 8, 100


def right(used, day):
    return used


def stalled(first, last):
    return lambda used, day: [u for u in used if u[0] < first] if first < day <= last else used


def shrunken(first):
    """From then on, the export has only every third row."""
    return lambda used, day: used[::3] if day > first else used


FEEDS = {
    "empty for two weeks": stalled(0, 14),
    "stalled on day 3": stalled(3, 28),
    "stalled on day 7": stalled(7, 28),
    "stalled on day 10": stalled(10, 35),
    "stalled on day 18": stalled(18, 42),
    "shrunken from day 7": shrunken(7),
}


@functools.cache
def setting(contacts):
    ids = np.arange(contacts).astype(str)
    problem = imlib.Problem(
        *(None, ids.tolist(), SIZES[contacts]),
        **{"price": 60, "margin": 0.7, "discounts": [*RATES], "start": on(0), "organic": ORGANIC},
        curve_points={"default": RATES},
    )
    return problem, Network(ids, np.roll(ids, 1), 0)


def played(contacts, number, feed=right, factor=1.0):
    """The share of the budget that is spent, and whether a date was refused."""
    problem, network = setting(contacts)
    market = Market(network, number, lambda c: RATES[c] * factor, organic=ORGANIC * factor)
    shop = Shop(market, 2 + number % 11, ("gamma", "log-normal")[number % 2])
    campaign, day, was_refused = imlib.Campaign(problem, engine=cases.ONE_THREAD), 0, False

    def report(feed, **more):
        used = feed(sorted((u for u in shop.redemptions if u[0] < day), key=lambda u: u[0]), day)
        rows = {"offer": pa.array([offer.offer_id for _, offer in used], pa.string())}
        if number // 2 % 2:
            rows["redeemed_at"] = pa.array([on(when) for when, _ in used], pa.string())
        campaign.record(redeemed=pa.table(rows) if used else [], as_of=on(day), **more)

    while True:
        shop.send(campaign.next_offers(), day)
        if campaign.done:
            return shop.spent / SIZES[contacts], was_refused
        day = day_of(campaign.next_date)
        try:
            report(right if was_refused else feed)
        except imlib.InputError:
            was_refused = True
            report(right, confirm=True)


def measure(worlds=WORLDS, right_worlds=RIGHT_WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    refused = []
    for contacts in SIZES:
        factors = 2 ** np.random.default_rng(contacts).uniform(-1, 1, right_worlds)
        factors[:worlds] = 1
        runs = np.array([played(contacts, n, right, own) for n, own in enumerate(factors)])
        refused += runs[:, 1].tolist()
        yield Figure(f"{contacts:,} contacts, right lists: budget used", runs[:, 0].mean())
        allowed = np.maximum(runs[:worlds, 0], 1)
        for name, feed in FEEDS.items():
            used = np.array([played(contacts, number, feed) for number in range(worlds)])
            yield Figure(
                f"{contacts:,} contacts, {name}: overrun beyond that with right lists",
                max(0, (used[:, 0] - allowed).max()),
                f"{used[:, 1].sum():.0f} of {worlds} refused; {used[:, 0].mean():.2f} used",
                at_most=0,
            )
    name = "Campaigns with right lists that meet a refusal"
    yield Figure(name, np.mean(refused), f"of {len(refused)}", at_most=1 / 200)
