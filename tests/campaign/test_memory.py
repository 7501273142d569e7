"""One memory for one audience, and what a fit keeps of the campaigns before it."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import imlib
from tests.store import on

USERS = [f"u{number:04}" for number in range(1200)]
TERMS = {"price": 40, "margin": 0.6, "start": on(0), "forecast": False}
RATES = {"discounts": [0.2], "curve_points": {"default": {0.2: 0.1}}, "organic": 0.01}


def planned(home, name, **more):
    return imlib.plan(None, USERS, 900, out=home / name, beside=home, **TERMS | RATES | more)


@pytest.mark.parametrize("place", ["../elsewhere", "archive/2027/old"])
def test_an_opt_out_outlasts_the_campaign_that_heard_of_it(tmp_path, place):
    home = tmp_path / "campaigns"
    planned(home, "old")
    imlib.Campaign.open(home / "old").record(opted_out=USERS[:900])
    planned(home, "idle", start=on(50), contact_cost=99)
    shutil.move(home / "old", home / place)
    later = planned(home, "new", start=on(90))
    assert min(offer.user for offer in later.offers) >= USERS[900]


def test_a_folder_whose_campaigns_lie_deeper_down_is_refused(tmp_path):
    planned(tmp_path / "campaigns" / "2027", "old")
    with pytest.raises(imlib.InputError, match="lie deeper down"):
        planned(tmp_path / "campaigns", "new")


def test_two_campaigns_at_once_share_no_user_and_no_code(tmp_path):
    pool = [f"OWN{number}" for number in range(1200)]

    def mail(name):
        planned(tmp_path, name)
        return imlib.Campaign.open(tmp_path / name).export(codes=pool).to_pandas()

    with ThreadPoolExecutor(2) as both:
        one, other = both.map(mail, "ab")
    assert min(len(one), len(other)) > 100
    assert pd.concat([one, other])[["user", "code"]].nunique().min() == len(one) + len(other)


def test_a_refit_keeps_the_scores_the_organic_rate_and_the_menu():
    random = np.random.default_rng(0)
    keenness = random.uniform(0.02, 0.3, len(USERS))
    scores = pd.DataFrame(
        {"user": USERS, "0%": 0.02, "10%": 0.02 + keenness / 2, "20%": 0.02 + keenness}
    )
    terms = {name: TERMS[name] for name in ("price", "margin", "start")}
    campaign = imlib.Campaign(imlib.Problem(None, USERS, 900, scores=scores, holdout=0.2, **terms))
    used = [offer.offer_id for offer in campaign.next_offers() if random.random() < offer.chance]
    campaign.record(redeemed=used, as_of=on(22))
    fit = imlib.calibrate(campaign=campaign)
    assert fit.organic.estimate == pytest.approx(0.02, rel=0.3)
    plan = imlib.plan(None, USERS, 400, fit=fit, **TERMS | {"start": on(28)})
    assert not plan.is_pilot
    assert {offer.discount for offer in plan.offers} <= {0.1, 0.2}
    assert keenness[[USERS.index(offer.user) for offer in plan.offers]].mean() > 0.2
