"""Opening a campaign and recording one answer, as its history grows."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import imlib
from benchmarks.figures import Figure, median_seconds

OFFERS_PER_ENTRY = 100


def everyone_in_turn(problem, history, oracle):
    """Ten rising probes for each accessible user."""
    return [(user, 2, history.round / 10) for user in history.seedable]


POLICY = imlib.policy(everyone_in_turn, stages=1)


def stored(folder, offers):
    """Nine answered rounds and an open one. Answers came in parts, so the entries grow too."""
    users = np.arange(offers // 10)
    graph = imlib.read_graph(pa.table({"source": users, "target": users + 1}), alpha=0.1)
    campaign = imlib.Campaign(imlib.Problem(graph, users.tolist(), offers), POLICY)
    campaign.save(folder)
    for _ in range(9):
        asked = [offer.user for offer in campaign.next_offers()]
        for start in range(0, len(asked), OFFERS_PER_ENTRY):
            campaign.record(refused=asked[start : start + OFFERS_PER_ENTRY])
    waiting = [offer.user for offer in campaign.next_offers()]
    assert len(campaign.history()) == offers
    return waiting


def answer_one(folder, waiting):
    imlib.Campaign.open(folder, policy=POLICY).record(refused=[waiting.pop()])


def measure():
    times = []
    for offers in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            answer = partial(answer_one, Path(folder), stored(folder, offers))
            times.append(median_seconds(answer, 5, time.perf_counter))
    name = "Open and record one answer: 100,000 offers / 10,000"
    yield Figure(name, times[1] / times[0], f"{times[1]:.2f} and {times[0]:.2f} s", at_most=13)
