"""A campaign that its user drives: take the offers, bring back the answers, repeat."""

from collections.abc import Iterable
from typing import Any

from imlib.campaign.entries import News, offers_by_user
from imlib.campaign.state import State
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.inputs.answers import Answer
from imlib.inputs.tables import UserTable, listed, user_id
from imlib.model.ledger import open_offers
from imlib.model.lookup import UserLookup
from imlib.model.offers import Offer
from imlib.model.problem import Problem, User
from imlib.policies.catalog import DEFAULT_POLICY, AnyPolicy
from imlib.simulation.advice import advice
from imlib.simulation.forecast import Forecast, forecast_from
from imlib.simulation.planner import Planner
from imlib.simulation.splits import with_split_settled
from imlib.storage.locations import PathLike, locate


class Campaign:
    """One run of a policy on a problem: alternate `next_offers` and `record` until no offers come.

    After `save` or `open`, every change is stored before the call that makes it returns.
    """

    def __init__(
        self,
        problem: Problem,
        policy: AnyPolicy = DEFAULT_POLICY,
        seed: int = 0,
        *,
        engine: Engine | str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        self._state = State(with_split_settled(Planner.of(problem, policy, seed, engine, sampling)))

    @classmethod
    def open(
        cls,
        folder: PathLike,
        *,
        policy: AnyPolicy | None = None,
        graph: PathLike | None = None,
        engine: Engine | str | None = None,
    ) -> "Campaign":
        """A campaign from `save` or `imlib plan --out`.

        `policy` is needed only for a policy of your own, and `graph` only if its store has moved.
        """
        campaign = cls.__new__(cls)
        campaign._state = State.open(locate(folder), chosen_engine(engine), policy, graph)
        return campaign

    def save(self, folder: PathLike) -> None:
        """Keep the campaign in `folder` from now on. Another campaign there is never replaced."""
        if not self._state.save(locate(folder), {}):
            raise InputError(
                f"{locate(folder)}: there is a campaign already; open it or choose another folder"
            )

    def next_offers(self) -> list[Offer]:
        """The open offers, or else a new round. An empty list means that the campaign is over."""
        self._state.update(News(), advance=True)
        return open_offers(self._state.planner.problem, self._state.ledger)

    def record(
        self,
        accepted: Iterable[User] = (),
        refused: Iterable[User] = (),
        adopted: Iterable[User] = (),
        *,
        round: int | None = None,
    ) -> None:
        """Answer offers, and add to the known adopters. Either all of it applies or none.

        An answer is to the user's latest offer, unless `round` names another. With `round`, a call
        can be repeated at any time and changes nothing.
        """
        problem = self._state.planner.problem
        given = [
            (name, user, name == "accepted")
            for name, users in (("accepted", accepted), ("refused", refused))
            for user in _users(name, users)
        ]
        number = None if round is None else check_whole("round", round, 1)
        offered = offers_by_user(problem, self._state.ledger)
        answers = [
            Answer(name, user, accepts, number or max(offered.get(user, ()), default=None))
            for name, user, accepts in given
        ]
        nodes = UserLookup(problem.graph).known(UserTable.of("adopted", adopted), "adopter")
        self._state.update(News(answers, nodes), advance=False)

    def close(self, round: int) -> None:
        """Count the offers of this round that are still open as refused."""
        self._state.update(News(close=check_whole("round", round, 1)), advance=False)

    def forecast(self, runs: int | None = None) -> Forecast:
        """The campaign's final totals, given all that has happened so far."""
        return forecast_from(self._state.planner, self._state.ledger, runs)[0]

    @property
    def spent(self) -> float:
        return self._state.planner.problem.pricing.money(self._state.ledger.spent)

    @property
    def reserved(self) -> float:
        """The money held for open offers."""
        return self._state.planner.problem.pricing.money(self._state.ledger.reserved)

    @property
    def remaining(self) -> float:
        return self._state.planner.problem.pricing.money(self._state.ledger.remaining)

    @property
    def agents(self) -> tuple[str, ...]:
        ids = self._state.planner.problem.neighbourhood.ids
        return tuple(ids[position] for position in self._state.ledger.agents)

    @property
    def adopters(self) -> tuple[str, ...]:
        return tuple(self._state.planner.problem.graph.ids_of(self._state.ledger.adopters))

    @property
    def notes(self) -> list[str]:
        """Sentences on what deserves a look, such as money that cannot be spent."""
        return advice(self._state.planner, self._state.ledger)

    @property
    def done(self) -> bool:
        """Whether `next_offers` has found the campaign to be over."""
        return self._state.ledger.done


def _users(name: str, given: Any) -> list[str]:
    return list(dict.fromkeys(user_id(user, name) for user in listed(name, given)))
