"""All that a user may bring back to a campaign, and the events that it comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from imlib.arrays import Array
from imlib.campaign import dating
from imlib.campaign.answering import (
    Redemptions,
    offer_answered,
    opt_out,
    record_answers,
    take_back_opt_outs,
)
from imlib.campaign.offer_ids import offer_ids, offer_number
from imlib.campaign.ordering import record_orders
from imlib.campaign.snapshot import Draft
from imlib.errors import InputError, counted, quoted
from imlib.inputs.answers import Answer, Reply
from imlib.inputs.campaign_tables import Introduction, Redemption
from imlib.inputs.orders import Orders
from imlib.inputs.tables import Statements
from imlib.ledger import events
from imlib.ledger.offers import Fate
from imlib.messages import mention
from imlib.model.lookup import UserLookup

_FEWEST_LOST = 2  # rows of the first report; one may well be a refund


@dataclass(frozen=True)
class News:
    """Any of it may be known already, and then it changes nothing."""

    answers: Sequence[Answer] = ()
    redeemed: Sequence[Redemption] = ()
    orders: Orders | None = None
    round: int | None = None  # of redemptions that name only a user
    opted_out: Statements = field(default_factory=Statements)
    adopted: Statements = field(default_factory=Statements)
    introduced: Sequence[Introduction] = ()
    close: int | None = None  # the round whose open offers end without an answer
    as_of: date | None = None  # up to which redemptions are reported
    seen_through: int | None = None
    correct: bool = False
    confirm: bool = False  # that the lists and the date are right, however odd they look
    skip_unknown: bool = False
    is_shared: bool = False  # with other campaigns, whose codes then call for no note
    doubts: Sequence[str] = ()  # about how the tables were read

    @property
    def opt_outs(self) -> "News":
        """These alone. They are recorded even where the date is refused."""
        leaving = [answer for answer in self.answers if answer.reply == Reply.OPT_OUT]
        listed = Statements(self.opted_out.stated)
        return News(leaving, opted_out=listed, skip_unknown=self.skip_unknown)


def record(draft: Draft, news: News) -> None:
    ledger = draft.ledger
    draft.notes += news.doubts
    if ledger.problem.asks:
        _refuse_all_but_orders(news)
    for number, verb in ((news.close, "closed"), (news.seen_through, "seen through")):
        # A loop over the rounds' numbers runs on while the campaign waits.
        if number is not None and number > ledger.rounds and not ledger.clock.is_waiting:
            had = counted(ledger.rounds, "round")
            raise InputError(f"round {number} cannot be {verb}: the campaign has had {had}")
    if news.as_of and ledger.problem.calendar is None:
        raise InputError(
            f"{mention('as_of')} does not apply without {mention('charge', 'redeemed')}"
        )
    if news.as_of and news.correct and _repeats_an_old_date(draft, news):
        draft.notes.append(
            f"The dates after {news.as_of} stand. To take them back, give {mention('as_of')} and "
            f"{mention('correct', True)} with no other report."
        )
    elif news.as_of and news.correct:
        dating.take_back_dates_after(draft, news.as_of)
        draft.catch_up()
    redeemed, uses = _redeemed(draft, news) if news.redeemed else ([], {})
    kept = _share_kept(draft, redeemed)
    if news.answers or redeemed:
        record_answers(draft, [*news.answers, *redeemed], news.correct)
    _charge_every_use(draft, uses)
    _record_opt_outs(draft, news)
    as_of = (
        record_orders(draft, news.orders, news.as_of, news.confirm) if news.orders else news.as_of
    )
    if as_of:
        # Offers that were never given codes can show in no order.
        is_alive = news.orders is not None and bool(
            ledger.codes or ledger.books.uses or ledger.problem.asks
        )
        is_borne_out = is_alive and news.as_of is not None  # by orders that reach it
        dating.record_date(draft, as_of, news.confirm or is_borne_out, kept, is_alive)
    if news.close == ledger.rounds and len(ledger.open_offers):
        draft.add(events.Closed(ledger.open_offers))
    _record_introductions(draft, news.introduced, news.correct)
    has_new_adopters = _record_adopters(draft, news)
    if news.seen_through is not None and ledger.rounds:
        _record_seen(draft, min(news.seen_through, ledger.rounds), has_new_adopters)
    elif news.orders and (closed := ledger.rounds - bool(len(ledger.open_offers))) > 0:
        _record_seen(draft, closed, False)  # orders are the full list of buyers


def _refuse_all_but_orders(news: News) -> None:
    others = news.redeemed, news.introduced, news.adopted.stated.users, news.seen_through
    has_answers = any(answer.reply != Reply.OPT_OUT for answer in news.answers)
    is_bare_date = news.as_of and not (news.orders or news.confirm or news.correct)
    if any(others) or has_answers or is_bare_date:
        raise InputError(
            f"only the shop's {mention('orders')} tell how often a shared code was used, and by "
            "whom, so a referral campaign takes no other report"
        )


def _repeats_an_old_date(draft: Draft, news: News) -> bool:
    """A correction of other reports may be run again long after, with the date that it had then."""
    tables = (news.opted_out.denied.users, news.adopted.denied.users)
    corrects_more = any((news.answers, news.redeemed, news.introduced, *tables))
    if not corrects_more or news.as_of is None:
        return False
    return dating.was_stated_and_passed(draft, news.as_of)


def _share_kept(draft: Draft, redeemed: Sequence[Answer]) -> float:
    """The share of the known redemptions that the list still has, from its oldest report on.

    It is 0 for a list that loses rows. The edge of an export's window would have moved on, but this
    list still has some of the first report, and lacks half, after further reports.
    """
    offers = draft.ledger.offers
    is_known, is_listed = offers.fates == Fate.ACCEPTED, np.zeros(len(offers.fates), bool)
    if is_known.any():
        is_listed[np.array([*offer_answered(draft.snapshot, redeemed)], np.int64)] = True
    if not (is_known & is_listed).any():
        return 1.0
    oldest = offers.answered_after[is_known & is_listed].min()
    reports = offers.answered_after[is_known]
    lost = ~is_listed[is_known][reports == oldest]
    if reports.min() == oldest < reports.max() and lost.sum() >= max(_FEWEST_LOST, len(lost) / 2):
        return 0.0
    return float(is_listed[is_known][reports >= oldest].mean())


def _redeemed(draft: Draft, news: News) -> tuple[list[Answer], dict[int, int]]:
    """With how often each offer was used, where that is more than once."""
    redemptions = Redemptions(draft.snapshot, news.round)
    rows, others = redemptions.own_rows(news.redeemed, bool(news.skip_unknown))
    answers = [redemptions.as_answer(row) for row in rows]
    if others and not news.is_shared:
        draft.notes.append(f"Skipped {counted(others, 'code')} that this campaign did not give.")
    _refuse_the_mailing_itself(draft, rows, answers)
    uses: dict[str, list[Redemption]] = {}
    for row, answer in zip(rows, answers, strict=True):
        if row.names.keys() != {"user"}:
            uses.setdefault(str(answer.offer_id), []).append(row)
    counts = {
        offer: max(len({row.order or row.date for row in own}), *(row.uses for row in own))
        for offer, own in uses.items()
    }
    if repeated := sum(len(own) > counts[offer] for offer, own in uses.items() if not own[0].order):
        draft.notes.append(
            f"The list repeats {counted(repeated, 'code')} with nothing to tell the rows apart, so "
            f"those count once. If each row is a use, add a column `order`, or give "
            f"{mention('orders')}."
        )
    numbers = ((offer_number(draft.snapshot, n), count) for n, count in counts.items() if count > 1)
    return answers, {number: count for number, count in numbers if number is not None}


def _charge_every_use(draft: Draft, uses: Mapping[int, int]) -> None:
    """A count never falls, since a later list may have only the newer rows. Orders know better."""
    ledger = draft.ledger
    numbers = np.array(sorted(uses.keys() - ledger.books.uses.keys()), np.int64)
    offers, counts = ledger.offers.take(numbers), np.array([uses[n] for n in numbers.tolist()])
    costs = (offers.if_accepted - offers.rewards) * counts
    is_new = (offers.fates == Fate.ACCEPTED) & ~(offers.billed >= costs * (1 - 1e-6))
    if is_new.any():
        in_money = np.array([*map(ledger.problem.pricing.money, costs[is_new])])
        draft.add(events.Billed(numbers[is_new], in_money))


def _refuse_the_mailing_itself(
    draft: Draft, rows: Sequence[Redemption], answers: Sequence[Answer]
) -> None:
    waiting = draft.ledger.open_offers
    if len(waiting) < 2 or not rows or not rows[0].is_bare_export:
        return
    if {each.offer_id for each in answers} >= {*offer_ids(draft.snapshot, waiting)}:
        raise InputError(
            f"{rows[0].where}: this looks like the export itself, and lists every open offer; keep "
            "only the used coupons, or add a column `redeemed`"
        )


def _record_opt_outs(draft: Draft, news: News) -> None:
    lookup = UserLookup(draft.users, news.skip_unknown)
    take_back_opt_outs(draft, lookup.known(news.opted_out.denied, "user"))
    stated = lookup.settled(news.opted_out.stated)
    draft.notes += lookup.notes
    if unknown := int((lookup.nodes(stated, "user") < 0).sum()):
        # An introduction or a new graph may yet bring them within reach.
        draft.users = draft.users.including(stated.users)
        draft.notes.append(f"Kept the opt-outs of {counted(unknown, 'user')} not in the graph.")
    opt_out(draft, draft.users.nodes_of(stated.users))


def _record_adopters(draft: Draft, news: News) -> bool:
    """Whether any is new."""
    ledger, lookup = draft.ledger, UserLookup(draft.users, news.skip_unknown)
    denied, stated = (
        lookup.known(each, "adopter") for each in (news.adopted.denied, news.adopted.stated)
    )
    draft.notes += lookup.notes
    if len(wrong := np.intersect1d(denied, ledger.reported.everyone)):
        draft.add(events.AdoptionTakenBack(wrong))
    if still := int(np.isin(denied, ledger.adopters).sum()):
        draft.notes.append(
            f"{counted(still, 'user')} accepted an offer to adopt, and so stay adopters unless "
            "that answer is corrected."
        )
    stated = np.setdiff1d(
        ledger.problem.audience.without_customers(stated), ledger.reported.everyone
    )
    if not news.correct and (old := np.isin(stated, list(ledger.reported.taken_back))).any():
        stated = stated[~old]
        skipped = counted(int(old.sum()), "adopter")
        draft.notes.append(f"Skipped {skipped} whom a correction has taken back.")
    if len(stated):
        is_new = ~np.isin(stated, ledger.adopters)
        draft.add(events.Adopted(stated[is_new], stated[~is_new]))
    return len(stated) > 0


def _record_seen(draft: Draft, number: int, has_new_adopters: bool) -> None:
    ledger, offers = draft.ledger, draft.ledger.offers
    settled = number - (number == ledger.rounds and len(ledger.open_offers) > 0)
    won = offers.take(offers.accepted(2))
    has_unwatched = ((won.rounds <= number) & (won.is_watched == 0)).any()
    is_later = number > ledger.seen_through
    if (
        settled > ledger.seen_through
        or (is_later and has_unwatched)
        or (number >= ledger.seen_through and has_new_adopters)
    ):
        was_missing = ledger.missing
        draft.add(events.SeenThrough(number, settled))
        if was_missing and not ledger.missing and ledger.done:  # it ended for want of this
            draft.add(events.Amended({}, reopens=True))


def _record_introductions(draft: Draft, told: Sequence[Introduction], correct: bool) -> None:
    """Reports add up, so they may come in parts. A correction replaces an agent's list."""
    if not told:
        return
    ledger, around = draft.ledger, draft.snapshot.problem.neighbourhood
    agents = {around.ids[position]: int(around.nodes[position]) for position in ledger.agents}
    former = {around.ids[position] for position in ledger.offers.positions[list(ledger.corrected)]}
    erased = draft.users.pseudonyms_of([each.agent for each in told])
    told = [replace(each, agent=erased.get(each.agent, each.agent)) for each in told]
    lists: dict[int, list[str]] = {}
    for each in told:
        if each.agent in agents:
            own = lists.setdefault(agents[each.agent], [])
            own += [] if each.friend in (None, each.agent) else [str(each.friend)]
        elif each.agent not in former:
            raise InputError(f"{each.where}: user {quoted(each.agent)} is not an agent")
    before = len(draft.users)
    draft.users = draft.users.including(friend for own in lists.values() for friend in own)
    if new := draft.users.outsiders[len(draft.users.outsiders) - len(draft.users) + before :]:
        draft.notes.append(
            f"Not in the graph, and added with no arcs: {', '.join(map(quoted, new[:5]))}"
            + (f" and {len(new) - 5:,} more." if len(new) > 5 else ".")
        )
    nodes = iter(
        draft.users.nodes_of([friend for own in lists.values() for friend in own]).tolist()
    )
    changed: dict[int, Array] = {}
    for agent, own in lists.items():
        friends, known = {next(nodes) for _ in own}, ledger.introduced.get(agent)
        if known is not None and not correct:
            friends -= ledger.introductions_taken_back.get(agent, frozenset())
            friends |= {*known.tolist()}
        if known is None or friends != {*known.tolist()}:
            changed[agent] = np.array(sorted(friends), np.int64)
    if changed:
        sizes = np.array([len(friends) for friends in changed.values()])
        draft.add(
            events.Introduced(np.array([*changed]), sizes, np.concatenate([*changed.values()]))
        )
