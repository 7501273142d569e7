"""Lists of redemptions that stall, shrink or are right, and dates that are mistyped."""

import numpy as np
import pyarrow as pa
import pytest

import imlib
from tests.market import Market, Network
from tests.shop import Shop, day_of, on

pytestmark = pytest.mark.usefixtures("flags_in_messages")

BUDGET, IDS = 1500, np.arange(5000).astype(str)
TERMS = {"price": 60, "margin": 0.7, "discounts": [0.1], "start": on(0), "organic": 0.01}
TERMS |= {"curve_points": {"default": {0.1: 0.08}}}


def campaign_of(budget=BUDGET, policy="pooled", **more):
    return imlib.Campaign(imlib.Problem(None, IDS.tolist(), budget, **TERMS | more), policy)


def started(rate=0.08, **more):
    """A campaign whose first round is out, and its shop."""
    shop = Shop(Market(Network(IDS, np.roll(IDS, 1), 0), 0, lambda _: rate), median_days=4)
    campaign = campaign_of(**more)
    shop.send(campaign.next_offers(), 0)
    return campaign, shop


def used(shop, until, since=0):
    return [
        offer.offer_id
        for when, offer in sorted(shop.redemptions, key=lambda r: r[0])
        if since <= when < until
    ]


def with_dates(shop, until):
    rows = [(offer.offer_id, on(when)) for when, offer in shop.redemptions if when < until]
    return pa.table(dict(zip(("offer", "redeemed_at"), zip(*rows, strict=True), strict=True)))


def run_to_its_end(campaign, shop, listed):
    """`listed` gives the list of a day. Returns the day on which a date was refused, if any."""
    while not campaign.done:
        day = day_of(campaign.next_date)
        try:
            campaign.record(redeemed=listed(day), as_of=on(day))
        except imlib.InputError as error:
            return day if "--confirm" in str(error) else None
        shop.send(campaign.next_offers(), day)
    return None


@pytest.mark.parametrize(
    "feed",
    [
        lambda shop, day: [],
        lambda shop, day: used(shop, min(day, 7)),
        lambda shop, day: with_dates(shop, min(day, 3)),
    ],
    ids=["empty", "stalled", "stalled within a week, with dates"],
)
def test_a_list_that_fails_is_refused_before_the_budget_breaks(feed):
    campaign, shop = started()
    assert run_to_its_end(campaign, shop, lambda day: feed(shop, day)) in (7, 14, 21)
    assert 0 < shop.spent <= BUDGET


def test_a_list_that_has_lost_most_of_its_rows_frees_no_money():
    campaign, shop = started()
    run_to_its_end(campaign, shop, lambda day: used(shop, day)[:: 1 if day <= 7 else 4])
    assert 1.5 * campaign.spent < shop.spent <= BUDGET


def test_a_list_that_goes_on_lacking_its_first_rows_frees_no_money_however_lucky_the_rest():
    """Slow redeemers make a third of the rows look like all of them."""
    market = Market(Network(IDS, np.roll(IDS, 1), 0), 0, lambda _: 0.08)
    campaign, shop = campaign_of(600), Shop(market, 12, "gamma")
    shop.send(campaign.next_offers(), 0)
    run_to_its_end(campaign, shop, lambda day: used(shop, day)[:: 1 if day <= 7 else 3])
    assert shop.spent <= 600


def test_a_trickle_of_new_rows_does_not_bear_out_a_list_that_has_fallen():
    campaign, shop = started()
    listed = lambda day: used(shop, min(day, 7)) + used(shop, day, 7)[::10]  # noqa: E731
    assert run_to_its_end(campaign, shop, listed) is not None
    assert shop.spent <= 1.3 * BUDGET


def test_a_stalled_list_is_refused_at_a_first_date_after_all_coupons_have_expired():
    campaign, shop = started()
    with pytest.raises(imlib.InputError, match="may have stalled"):
        campaign.advance(redeemed=with_dates(shop, 2), as_of=on(25))


def test_a_dated_list_that_is_two_days_late_is_not_refused():
    campaign, shop = started()
    assert run_to_its_end(campaign, shop, lambda day: with_dates(shop, day - 2)) is None
    assert 0.7 * BUDGET < shop.spent <= BUDGET


@pytest.mark.parametrize("days_listed", [7, 10, 999])
def test_a_list_of_the_newer_rows_serves_as_a_cumulative_one(days_listed):
    campaign, shop = started()
    assert run_to_its_end(campaign, shop, lambda day: used(shop, day, day - days_listed)) is None
    assert 0.75 * BUDGET < shop.spent <= BUDGET


def test_a_weak_coupon_is_not_refused_and_gets_more_offers():
    campaign, shop = started(rate=0.02)
    first = len(shop.sent)
    assert run_to_its_end(campaign, shop, lambda day: used(shop, day)) is None
    assert len(shop.sent) > 2.5 * first


def test_a_dud_goes_on_once_it_is_confirmed():
    campaign, shop = started(rate=0)
    with pytest.raises(imlib.InputError, match=r"no redemption, where about \d+ were due"):
        campaign.advance(as_of=on(14))
    assert len(campaign.advance(as_of=on(14), confirm=True).offers) > len(shop.sent)
    assert campaign.advance(as_of=on(14)).round == 2


def test_a_refused_date_records_its_opt_outs_and_nothing_else(tmp_path, command, write):
    campaign, shop = started()
    campaign.save(tmp_path / "c")
    stops, buyers = (write(f"user\n{offer.user}\n") for _, offer in shop.sent[:2])
    line = ["next", tmp_path / "c", "--as-of", on(14), "--opted-out", stops, "--adopted", buyers]
    with pytest.raises(imlib.InputError, match="Only the opt-outs are recorded"):
        command(*line)
    found = command("status", tmp_path / "c", "--no-forecast", "--no-report")
    assert (found["round"], found["opted_out"], found["adopters"]) == (1, 1, 0)
    with pytest.raises(imlib.InputError, match="line 1: confirm would pass every stalled list"):
        command(*line, "--config", write("confirm = true\n", "shop.toml"))
    assert command(*line, "--confirm")["round"] == 2


def test_a_dead_list_frees_no_money_by_closing_a_round():
    undated, dated = started(round_days=14)[0], started(round_days=14)[0]
    for day in range(1, 14):
        dated.advance(as_of=on(day))
    assert "No money is freed" in dated.notes[-1]
    assert len(dated.advance(close=1).offers) == len(undated.advance(close=1).offers)


def test_a_dead_list_frees_no_money_by_reopening_the_campaign():
    campaign, shop = started(policy="coupon")
    assert campaign.advance(as_of=on(21)).done
    assert "More may be spent than shows" in campaign.notes[-1]
    campaign.amend(budget=1.1 * BUDGET)
    assert len(campaign.next_offers()) < 0.2 * len(shop.sent)


def test_with_no_delay_an_empty_list_does_not_refuse_a_whole_round():
    campaign, _ = started(redeem_days=0)
    with pytest.raises(imlib.InputError, match="no redemption"):
        campaign.advance(as_of=on(7))


def test_a_mistyped_year_is_refused_although_the_list_is_alive():
    campaign, shop = started()
    with pytest.raises(imlib.InputError, match=f"366 days after {on(7)}"):
        campaign.advance(redeemed=used(shop, 7), as_of=on(373))
    assert campaign.spent == 0


@pytest.mark.parametrize("right", [3, 7])
def test_a_date_that_is_taken_back_leaves_no_trace(tmp_path, command, right):
    (campaign, shop), (twin, _) = started(), started()
    campaign.save(tmp_path)
    redeemed = used(shop, right)
    mistaken = campaign.advance(redeemed=redeemed, as_of=on(373), confirm=True)
    for each in (campaign, twin):
        each.record(opted_out=[mistaken.offers[0].user])
    expected = twin.advance(redeemed=redeemed, as_of=on(right))
    assert command("next", tmp_path, "--as-of", on(right))["calendar"]["as_of"] == on(373)
    command("next", tmp_path, "--as-of", on(right), "--correct")
    again = imlib.Campaign.open(tmp_path)
    assert again.history().to_pylist() == twin.history().to_pylist()
    assert (again.next_date, again.pending) == (expected.next_date, expected.pending)
    assert len((tmp_path / "offers.csv").read_text().splitlines()) == 1 + len(expected.offers)
    assert "a date taken back" in [each.text for each in again.status(forecast=False).timeline]


def test_an_old_correction_that_is_run_again_says_that_later_dates_stand():
    campaign, shop = started()
    campaign.advance(redeemed=used(shop, 7), as_of=on(7))
    campaign.advance(as_of=on(17), confirm=True)
    again = campaign.advance(redeemed=used(shop, 7), as_of=on(7), correct=True)
    assert again.calendar.as_of == on(17)
    assert any("To take them back" in note for note in again.notes)


def test_a_date_whose_offers_are_exported_stays():
    campaign, shop = started()
    campaign.advance(redeemed=used(shop, 7), as_of=on(17), confirm=True)
    campaign.export()
    with pytest.raises(imlib.InputError, match="round 2 followed from it, and has been exported"):
        campaign.advance(as_of=on(7), correct=True)


def test_the_budget_holds_where_a_shop_honours_a_coupon_on_the_day_that_it_expires():
    """Half of each round's coupons are used, at the last moment."""
    campaign, redemptions = campaign_of(60, overspend_risk=0), {}
    for day in range(70):
        known = [offer for offer, when in redemptions.items() if when < day]
        campaign.advance(redeemed=known, as_of=on(day), confirm=True)
        redemptions |= {
            row["offer"]: day_of(row["expires"]) for row in campaign.history().to_pylist()[::2]
        }
        assert campaign.spent + campaign.reserved <= 60
    assert campaign.history()["round"].to_numpy().max() > 1
    assert 6 * len(redemptions) == campaign.spent <= 60
