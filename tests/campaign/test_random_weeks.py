"""Random sequences of everything that can happen, against a plain model of the ledger."""

import random
from dataclasses import dataclass
from fractions import Fraction

import pyarrow as pa
import pytest

import imlib
from tests.shop import on
from tests.terms import ONLY_A_UNIT

USERS = [f"u{i:02}" for i in range(24)]
PRICE, VALID_DAYS = 40, 10


@dataclass
class Sent:
    offer: imlib.Offer
    is_paid_anyway: bool
    fee: Fraction
    expires: float
    fate: str = "open"
    is_corrected: bool = False

    @property
    def worth(self):
        return Fraction(round(self.offer.discount * 10**6), 10**6) * PRICE

    @property
    def cost(self):
        is_unused = self.fate in ("refused", "closed", "opted out")
        return self.fee + self.worth * (
            self.fate == "accepted" or (is_unused and self.is_paid_anyway)
        )


class Week:
    """Each action changes the model, and returns the call that does the same to a campaign."""

    def __init__(self, policy, seed, folder):
        self.random, self.policy, self.folder = random.Random(seed), policy, folder
        self.budget, self.charge = 160, ["offered", "redeemed"][seed % 2]
        self.fee = Fraction(1, 4) if policy == "pooled" and seed % 3 == 0 else Fraction(0)
        self.sent, self.reported, self.left_alone, self.excluded = [], set(), set(), set()
        self.introduced, self.limit = {}, self.random.choice([None, 3])
        self.accessible = set(USERS[:7])
        self.has_dates, self.today, self.last_sent = self.charge == "redeemed", 0, -7
        terms = {"price": PRICE, "discounts": [0.1, 0.3, 0.5], "charge": self.charge}
        terms |= {"contact_cost": float(self.fee), "max_offers": self.limit}
        if self.has_dates:
            terms |= {"overspend_risk": 0, "start": on(0), "valid_days": VALID_DAYS}
        problem = imlib.Problem(
            self.new_graph(), self.accessible, self.budget, **ONLY_A_UNIT | terms
        )
        self.campaign = imlib.Campaign(problem, policy, sampling=imlib.Sampling(0.2))
        self.campaign.save(folder)

    def new_graph(self):
        users = [*USERS[:7], *self.random.sample(USERS[7:], 14)]
        self.arcs = {(u, f) for u in users for f in self.random.sample(users, 4) if f != u}
        self.known = set(users)
        sources, targets = zip(*sorted(self.arcs), strict=True)
        return imlib.read_graph(pa.table({"source": sources, "target": targets}), alpha=0.3)

    def with_fate(self, *fates):
        return [each for each in self.sent if each.fate in fates]

    def accepted(self, stage):
        return {each.offer.user for each in self.with_fate("accepted") if each.offer.stage == stage}

    def pick(self, choices):
        return self.random.choice(choices) if choices else None

    def answering(self, each, is_yes, **more):
        says = {"accepted" if is_yes else "refused": [each.offer.user]}
        return lambda campaign: campaign.record(**says, round=each.offer.round, **more)

    def accept(self, each):
        each.fate = "accepted"
        for other in self.with_fate("open"):
            if (other.offer.user, other.offer.stage) == (each.offer.user, each.offer.stage):
                other.fate = "withdrawn"

    def answer(self):
        if each := self.pick(self.with_fate("open")):
            is_yes = self.random.random() < 0.6
            each.fate = "accepted" if is_yes else "refused"
            return self.answering(each, is_yes)
        return None

    def close(self):
        number = max((each.offer.round for each in self.sent), default=0)
        for each in self.with_fate("open"):
            each.fate = "closed"
        return number and (lambda campaign: campaign.close(number))

    def let_days_pass(self):
        """On the day that the next round is due, the open one closes."""
        if not self.has_dates:
            return None
        if self.campaign.done and all(each.expires <= self.today for each in self.sent):
            return None  # a campaign that is over keeps no dates
        self.today = today = self.today + self.random.choice([2, 5, 7])
        for each in self.with_fate("open") if today >= self.last_sent + 7 else ():
            each.fate = "closed"
        return lambda campaign: campaign.record(as_of=on(today))

    def working(self, *fates):
        return [each for each in self.with_fate(*fates) if each.expires > self.today]

    def redeem_late(self):
        if each := self.pick(self.working("closed", "withdrawn")):
            self.accept(each)
            return lambda campaign: campaign.record(redeemed=[each.offer.offer_id])
        return None

    def correct(self):
        if each := self.pick(self.with_fate("accepted", "refused")):
            is_yes = each.fate == "refused"
            if not each.is_corrected:
                with pytest.raises(imlib.InputError, match="correct=True"):
                    self.answering(each, is_yes)(self.campaign)
            each.fate, each.is_corrected = "refused", True
            if is_yes:
                self.accept(each)
            self.once = self.answering(each, is_yes, correct=True)
        return

    def opt_out(self):
        user = self.pick(sorted(self.known - self.left_alone))
        self.left_alone.add(user)
        for each in (each for each in self.with_fate("open") if each.offer.user == user):
            each.fate = "opted out"
        self.once = lambda campaign: campaign.record(opted_out=[user])

    def opt_in(self):
        if user := self.pick(sorted(self.left_alone)):
            self.left_alone.remove(user)
            self.once = lambda campaign: campaign.record(opted_out={user: False}, correct=True)

    def adopt(self):
        user = self.pick(sorted(self.known))
        self.reported.add(user)
        self.once = lambda campaign: campaign.record(adopted=[user], correct=True)
        return lambda campaign: campaign.record(adopted=[user])

    def unadopt(self):
        if user := self.pick(sorted(self.reported)):
            self.reported.remove(user)
            self.once = lambda campaign: campaign.record(adopted={user: False}, correct=True)

    def introduce(self):
        if agent := self.pick(sorted(self.accepted(1))):
            friends = self.random.sample([*USERS[7:], "new", "=newer"], 2)
            self.introduced.setdefault(agent, set()).update(friends)
            return lambda campaign: campaign.record(introduced={agent: friends})
        return None

    def see(self):
        number = max((each.offer.round for each in self.with_fate("accepted")), default=1)
        is_settled = self.sent and all(each.offer.round > number for each in self.with_fate("open"))
        return is_settled and (lambda campaign: campaign.record(seen_through=number))

    def export(self):
        self.once = lambda campaign: campaign.export()

    def amend(self):
        kind = self.random.choice(["budget", "budget", "exclude", "accessible", "graph"])
        user = self.pick(sorted(self.known - set(USERS[:1])))
        change = {kind: [user]}
        if kind == "budget":
            change[kind] = self.random.choice([60, 120, 240, 400])
        elif kind == "graph":
            change[kind] = self.new_graph()
        self.excluded |= {user} if kind == "exclude" else set()
        self.accessible |= {user} if kind == "accessible" else set()
        withdrawn = {each.offer_id for each in self.campaign.amend(**change).withdrawn}
        is_cut = kind == "budget" and change[kind] != self.budget
        self.budget = change.get("budget", self.budget)
        waiting = self.with_fate("open")
        for each in waiting:
            is_gone = each.offer.offer_id in withdrawn
            assert is_cut or is_gone == (each.offer.user in self.excluded)
            each.fate = "withdrawn" if is_gone else "open"
        if is_cut and self.with_fate("open"):
            assert self.spent + self.reserved <= self.budget
        if is_cut and withdrawn:
            out = [*waiting, *self.working("closed", "opted out") * self.has_dates]
            assert self.spent + sum(each.worth for each in out) > self.budget
        self.once = lambda campaign: campaign.amend(**change)

    @property
    def spent(self):
        return sum(each.cost for each in self.sent)

    @property
    def reserved(self):
        return sum(each.worth for each in self.with_fate("open"))

    def advance(self):
        offers, waiting = self.campaign.next_offers(), self.with_fate("open")
        if waiting:
            assert offers == [each.offer for each in waiting]
            return
        self.last_sent = max(self.last_sent + 7, self.today) if offers else self.last_sent
        expires = self.last_sent + VALID_DAYS if self.has_dates else float("inf")
        for offer in offers:
            self.check(offer)
            is_probe = self.policy == "ada" or (
                offer.stage == 1 and self.policy in ("pooled", "ada-gs")
            )
            is_paid_anyway = self.charge == "offered" and not is_probe
            self.sent.append(Sent(offer, is_paid_anyway, self.fee, expires))
        pending = sum(each.worth for each in self.working("closed", "opted out")) * self.has_dates
        assert not offers or self.spent + self.reserved + pending <= self.budget

    def check(self, offer):
        earlier = [each.offer for each in self.sent if each.offer.user == offer.user]
        assert offer.user not in self.left_alone | self.excluded | self.accepted(1)
        assert offer.stage == 1 or offer.user not in self.reported | self.accepted(2)
        if self.has_dates:
            working = {(s.offer.user, s.offer.stage) for s in self.working("closed")}
            assert (offer.user, offer.stage) not in working
        assert len(earlier) < (self.limit or 99)
        assert all(each.discount < offer.discount for each in earlier if each.stage == offer.stage)
        if offer.via is None:
            assert offer.user in self.accessible
        else:
            assert offer.via in self.accepted(1) - self.left_alone
            friends = {friend for user, friend in self.arcs if user == offer.via}
            assert offer.user in self.introduced.get(offer.via, friends)

    def assert_matches(self, campaign):
        rows = campaign.history().to_pylist()
        assert [(r["offer"], r["fate"]) for r in rows] == [
            (s.offer.offer_id, s.fate) for s in self.sent
        ]
        assert [row["cost"] for row in rows] == pytest.approx([float(s.cost) for s in self.sent])
        exposed = sum(
            s.worth + s.fee - s.cost for s in self.working("closed", "opted out", "withdrawn")
        )
        money = [self.spent, self.reserved, self.budget - self.spent - self.reserved, exposed]
        found = [campaign.spent, campaign.reserved, campaign.remaining, campaign.exposed]
        assert found == pytest.approx([*map(float, money)], abs=1e-6)
        assert set(campaign.agents) == self.accepted(1)
        assert set(campaign.adopters) == self.reported | self.accepted(2)


ACTIONS = "answer " * 8 + "advance " * 6 + "close close redeem_late correct opt_out opt_in adopt"
ACTIONS = [*ACTIONS.split(), "unadopt", "introduce", "see", "export", "amend", "amend"]
ACTIONS += ["let_days_pass"] * 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("policy", ["pooled", "2cd", "lp", "cd", "ada", "ada-gs", "a-greedy"])
def test_money_adds_up_rules_hold_and_repeats_change_nothing(tmp_path, policy, seed):
    week, repeatable = Week(policy, seed, tmp_path), []
    history = tmp_path / "history"
    for _ in range(70):
        week.once = None
        call = getattr(week, week.random.choice(ACTIONS))()
        for each in filter(None, (week.once, call)):
            each(week.campaign)
        repeatable += [call] if call else []
        week.assert_matches(week.campaign)
        before = sorted(history.iterdir())
        for again in filter(None, (week.once, week.pick(repeatable))):
            again(week.campaign)
        assert sorted(history.iterdir()) == before
        if week.random.random() < 0.25:
            reopened = imlib.Campaign.open(tmp_path)
            assert reopened.history() == week.campaign.history()
            assert reopened.forecast(runs=1) == week.campaign.forecast(runs=1)
            week.campaign = reopened
    assert week.sent
