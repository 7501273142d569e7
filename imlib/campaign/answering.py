"""Turns answers and redeemed coupons into events. A row that cannot be right is refused."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged
from imlib.campaign.offer_ids import looks_like_an_id, offer_id, offer_number
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, counted, quoted
from imlib.inputs.answers import Answer, Reply
from imlib.inputs.campaign_tables import Redemption
from imlib.inputs.orders import codes_in
from imlib.ledger import events
from imlib.ledger.offers import Fate
from imlib.messages import mention
from imlib.request.money import FULL

_SHOWN_DECIMALS = range(2, 7)


class OffersByUser:
    """Each user's offers that were sent, by number, the earliest first."""

    def __init__(self, now: Snapshot) -> None:
        self._offers, self._problem = now.ledger.offers, now.problem

    @cached_property
    def _sent(self) -> tuple[dict[str, int], Ragged]:
        """The row of each user who was sent any, and the rows."""
        sent = np.flatnonzero(self._offers.fates != Fate.WITHHELD)
        sent = sent[self._offers.positions[sent].argsort(kind="stable")]
        positions, sizes = np.unique(self._offers.positions[sent], return_counts=True)
        users = self._problem.neighbourhood.ids.take(positions)
        return {user: row for row, user in enumerate(users)}, Ragged.of_sizes(sizes, sent)

    def of(self, user: str, number: int | None = None) -> list[int]:
        rows, numbers = self._sent
        if user not in rows:
            user = self._problem.users.pseudonyms_of([user]).get(user, user)
        own = numbers.row(rows[user]).tolist() if user in rows else []
        return [offer for offer in own if number in (None, self._offers.rounds[offer])]


def _rounds(now: Snapshot, numbers: list[int]) -> str:
    return ", ".join(map(str, now.ledger.offers.rounds[numbers]))


def _if_withheld(now: Snapshot, user: str) -> str:
    offers, position = now.ledger.offers, now.problem.neighbourhood.positions.get(user)
    if position in offers.positions[offers.fates == Fate.WITHHELD].tolist():
        return ": theirs was withheld for the holdout. If they bought, list them as adopted"
    return ""


def offer_answered(
    now: Snapshot, answers: Sequence[Answer], is_strict: bool = True
) -> Iterator[int | None]:
    """The number of each answer's offer. Unless `is_strict`, None for one that fits none."""
    by_user = OffersByUser(now)
    for answer in answers:
        fitting = by_user.of(answer.user, answer.round)
        yield _checked_offer(now, answer, fitting) if is_strict else max(fitting, default=None)


def _checked_offer(now: Snapshot, answer: Answer, fitting: list[int]) -> int:
    who, offers = f"{answer.where}: user {quoted(answer.user)}", now.ledger.offers
    if answer.offer_id is not None:
        number = offer_number(now, answer.offer_id)
        if number is None:
            raise InputError(
                f"{answer.where}: offer {quoted(answer.offer_id)} is none of this campaign's; "
                "is the file from another?"
            )
        if number not in fitting:
            raise InputError(f"{who} was not sent offer {answer.offer_id}, or not in that round")
        fitting = [number]
    if not fitting:
        when = "" if answer.round is None else f" in round {answer.round}"
        raise InputError(f"{who} has had no offer{when}{_if_withheld(now, answer.user)}")
    if len(fitting) > 1:
        raise InputError(
            f"{who} has had offers in rounds {_rounds(now, fitting)}; say which with a `round` "
            f"column or {mention('round')}"
        )
    discount, stage = offers.amounts[fitting[0]] / FULL, offers.stages[fitting[0]]
    if answer.discount is not None and not _is_as_shown(answer.discount, discount):
        raise InputError(
            f"{who} was offered a discount of {discount:g}, not {answer.discount:g}; was the file "
            "edited, or is it from another campaign?"
        )
    if answer.stage not in (None, stage):
        raise InputError(f"{who} had an offer of stage {stage}, not {answer.stage}")
    return fitting[0]


def _is_as_shown(said: float, discount: float) -> bool:
    """Whether `said` is the discount, as a spreadsheet may round it, down to per cents."""
    return any(
        abs(said - round(said, d)) < 1e-7 and abs(said - discount) < 0.501 * 10.0**-d
        for d in _SHOWN_DECIMALS
    )


def record_answers(draft: Draft, answers: Sequence[Answer], correct: bool) -> None:
    said: dict[int, Answer] = {}
    leaving: dict[int, Answer] = {}
    for answer, number in zip(answers, offer_answered(draft.snapshot, answers), strict=True):
        assert number is not None
        first = (leaving if answer.reply == Reply.OPT_OUT else said).setdefault(number, answer)
        if first.reply != answer.reply:
            raise InputError(
                f"{answer.where}: user {quoted(answer.user)} is given as both accepted and refused"
            )
    _settle(draft, dict(sorted(said.items())), correct)
    numbers = np.array(sorted(leaving), np.int64)
    opt_out(draft, draft.ledger.nodes_of(numbers), numbers)


def _settle(draft: Draft, said: dict[int, Answer], correct: bool) -> None:
    ledger, new, late, corrected, outdated = draft.ledger, [], [], [], 0
    for number, answer in said.items():
        fate, is_yes = ledger.offers.fates[number], answer.reply == Reply.YES
        is_correcting = correct and not answer.is_redemption
        if fate in (Fate.ACCEPTED, Fate.REFUSED):
            if is_yes == (fate == Fate.ACCEPTED):
                continue
            if correct:
                corrected.append(number)
            elif number in ledger.corrected:
                outdated += 1
            else:
                raise InputError(
                    f"{answer.where}: user {quoted(answer.user)} has already {Fate.NAMES[fate]}, "
                    f"in round {ledger.offers.rounds[number]}; if that was a mistake, add "
                    f"{mention('correct', True)}"
                )
        elif fate == Fate.OPTED_OUT and is_correcting and number in ledger.opt_out_answers:
            corrected.append(number)
        elif fate == Fate.OPEN or (fate == Fate.CLOSED and not is_yes):
            new.append(number)
        elif is_yes:
            late.append(number)
    if outdated:
        draft.notes.append(f"Skipped {counted(outdated, 'answer')} that a correction has replaced.")

    def with_replies(numbers: list[int]) -> tuple[Array, Array]:
        return np.array(numbers), np.array([said[n].reply == Reply.YES for n in numbers])

    def latest(numbers: list[int]) -> int | None:
        dates = [said[number].date for number in numbers]
        if None in dates or ledger.clock.start is None:
            return None
        return ledger.clock.day_of(max(filter(None, dates)))

    staying = [n for n in corrected if ledger.offers.fates[n] == Fate.OPTED_OUT]
    if new:
        draft.add(events.Answered(*with_replies(new), latest(new)))
    if late:
        draft.add(events.AcceptedLate(np.array(late), latest(late)))
    if corrected:
        draft.add(events.Corrected(*with_replies(corrected)))
    take_back_opt_outs(draft, draft.ledger.nodes_of(np.array(staying, np.int64)))
    withdraw_superseded(draft, [n for n in (*late, *corrected) if said[n].reply == Reply.YES])


def withdraw_superseded(draft: Draft, accepted: list[int]) -> None:
    """Whoever turns out to have accepted needs no other offer in that stage."""
    offers, waiting = draft.ledger.offers, draft.ledger.open_offers
    keys = 2 * offers.positions + offers.stages
    if len(needless := waiting[np.isin(keys[waiting], keys[accepted])]):
        draft.add(events.Withdrawn(needless))


def opt_out(draft: Draft, nodes: Array, answers: Array = NOBODY) -> None:
    """`answers` holds the offers to which these opt-outs came as the answer.

    An opt-out counts even if an earlier one was taken back, since it may be a new one.
    """
    nodes = draft.users.with_other_spellings(nodes)
    ledger, new = draft.ledger, set(nodes.tolist()) - draft.ledger.opted_out
    if not len(answers):  # a list stands on its own, whatever becomes of an answer
        answered = draft.ledger.nodes_of(np.array([*ledger.opt_out_answers], np.int64))
        new |= {*nodes.tolist()} & {*answered.tolist()} & ledger.opted_out
    if new:
        users, waiting = np.array(sorted(new)), ledger.open_offers
        closed = waiting[np.isin(draft.ledger.nodes_of(waiting), users)]
        draft.add(events.OptedOut(users, closed, np.intersect1d(answers, closed)))


def take_back_opt_outs(draft: Draft, nodes: Array) -> None:
    nodes = draft.users.with_other_spellings(nodes)
    if staying := sorted(draft.ledger.opted_out.intersection(nodes.tolist())):
        draft.add(events.OptOutTakenBack(np.array(staying)))


class Redemptions:
    """Says which offer each code, offer id or user stands for."""

    def __init__(self, now: Snapshot, number: int | None) -> None:
        self._now, self._round, self._by_user = now, number, OffersByUser(now)
        self._codes = {code.casefold(): offer for offer, code in now.ledger.codes.items()}

    def own_rows(self, rows: Sequence[Redemption], skips: bool) -> tuple[list[Redemption], int]:
        """A row for each code of a cell. With `skips`, the shop's other codes are only counted."""
        found, others = [], 0
        for row in rows:
            role = "code" if "code" in row.names else "any"
            cell = row.names.get(role, "")
            if not cell or self._is_known(role, cell):
                found.append(row)
                continue
            for text in codes_in(cell) or [cell]:
                if self._is_known(role, text):
                    found.append(replace(row, names={**row.names, role: text}))
                elif skips:
                    others += 1
                else:
                    cause = f"{quoted(text)} is no code, offer or user of this campaign"
                    if role == "code":
                        cause = f"code {quoted(text)} is none of this campaign's"
                    raise InputError(
                        f"{row.where}: {cause}; "
                        f"{mention('skip_unknown', True)} skips the shop's other codes"
                    )
        return found, others

    def _is_known(self, role: str, text: str) -> bool:
        is_other = role == "any" and (looks_like_an_id(text) or bool(self._by_user.of(text)))
        return is_other or text.casefold() in self._codes

    def as_answer(self, redeemed: Redemption) -> Answer:
        now, names = self._now, dict(redeemed.names)
        if text := names.pop("any", None):
            is_code, is_user = text.casefold() in self._codes, bool(self._by_user.of(text))
            if is_code and is_user:
                raise InputError(
                    f"{redeemed.where}: {quoted(text)} is a code and a user; add a header"
                )
            names = {"code" if is_code else "user" if is_user else "offer": text}
        found = {self._exact(redeemed.where, role, names[role]) for role in names.keys() - {"user"}}
        number = min(found) if found else self._of_user(redeemed.where, names["user"])
        offers = now.ledger.offers
        user = now.problem.neighbourhood.ids[offers.positions[number]]
        if len(found) > 1:
            raise InputError(f"{redeemed.where}: the code belongs to another offer")
        own = offer_id(now, number)
        said = redeemed.where, user, Reply.YES, int(offers.rounds[number])
        return Answer(*said, offer_id=own, is_redemption=True, date=redeemed.date)

    def _exact(self, where: str, role: str, text: str) -> int:
        number = (
            self._codes.get(text.casefold()) if role == "code" else offer_number(self._now, text)
        )
        if number is None:
            raise InputError(f"{where}: {role} {quoted(text)} is none of this campaign's")
        return number

    def _of_user(self, where: str, user: str) -> int:
        """A cumulative list names a user again, so an offer that they have used comes first."""
        ledger, own = self._now.ledger, self._by_user.of(user, self._round)
        if not own:
            why = _if_withheld(self._now, user)
            raise InputError(f"{where}: user {quoted(user)} has had no offer{why}")
        fates = ledger.offers.fates
        if used := [n for n in own if fates[n] == Fate.ACCEPTED] or [*ledger.corrected & {*own}]:
            return max(used)
        unanswered = [number for number in own if fates[number] != Fate.REFUSED] or own
        if len(unanswered) > 1:
            raise InputError(
                f"{where}: user {quoted(user)} may have used the offer of any of the rounds "
                f"{_rounds(self._now, unanswered)}; list the code or the offer, or add "
                f"{mention('round')}"
            )
        return unanswered[0]
