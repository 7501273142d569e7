"""Looks a shop's buyers up among the users, and says what a percentage is taken of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.first_rows import shape_of, spellings
from imlib.inputs.spreadsheets import unmarked
from imlib.messages import mention
from imlib.model.audience import Audience, Values
from imlib.model.lookup import MOST_NEAR_MATCHES
from imlib.model.users import KnownUsers
from imlib.request.request import Request
from imlib.response.shoppers import Shoppers
from imlib.texts import Texts

_COMPARED = 1000  # ids of each side, spread evenly: enough to show a share of 2 %


def nodes_of_buyers(users: KnownUsers, buyers: Texts) -> Array:
    """-1 for a stranger. Shops may write an id as '7001, so that a spreadsheet keeps it as text."""
    nodes = users.nodes_of(buyers)
    marked = np.flatnonzero((nodes < 0) & buyers.start_with("'", "="))
    nodes[marked] = users.nodes_of([*map(unmarked, buyers.take(marked))])
    return nodes


def refuse_other_ids(name: str, buyers: Texts, users: KnownUsers) -> None:
    """Strangers are ordinary among a shop's buyers, but ids of another kind or spelling are not."""
    is_known = nodes_of_buyers(users, buyers) >= 0
    strangers, known = np.flatnonzero(~is_known), int(is_known.sum())
    some = [*buyers.take(strangers[:: len(strangers) // _COMPARED + 1])]
    near = [(user, own[0]) for user, own in users.ids_like(some).items()]
    if len(near) * len(strangers) > max(known * MOST_NEAR_MATCHES, 1 if known else 0) * len(some):
        raise InputError(
            f"{name}: user {quoted(near[0][0])} nearly matches {quoted(near[0][1])}, and so it is "
            "with many. Ids must match exactly, so export them as text, with their zeros and case"
        )
    ours = [*users.ids_of(np.arange(0, len(users), len(users) // _COMPARED + 1))]
    if some and not known and not _look_alike(some, ours):
        raise InputError(
            f"{name}: its users, such as {quoted(some[0])}, are another kind of id than "
            f"{quoted(ours[0])}, and none matches. If another column has those, name it with "
            f"{mention('columns', 'orders:user=TITLE')}"
        )


def _look_alike(some: Sequence[str], others: Sequence[str]) -> bool:
    """Whether these may be ids of one kind."""
    kinds = spellings(some) & spellings(others)
    if "number" in kinds:  # a shop's ids of thirteen digits are not a CRM's of five
        lengths = [[len(user) for user in own] for own in (some, others)]
        return min(lengths[0]) <= max(lengths[1]) + 1 and min(lengths[1]) <= max(lengths[0]) + 1
    shapes = [{*map(shape_of, own)} for own in (some, others)]
    are_numbered = all(len(own) == 1 for own in shapes)
    return bool(kinds) and not (are_numbered and len(some) > 20 and shapes[0] != shapes[1])


def with_shoppers(
    request: Request, users: KnownUsers, audience: Audience, contacts: Array
) -> tuple[Audience, Shoppers | None]:
    """With orders, a buyer is worth their basket unless values are stated."""
    habits, everyone = request.orders, np.arange(len(users))
    if habits is None:
        if request.basket != "value":
            return audience, None
        return audience, Shoppers(audience.values.weights_of(everyone) * audience.values.unit)
    shoppers = Shoppers.of(habits, nodes_of_buyers(users, habits.users), len(users), contacts)
    if request.fit and request.fit.draws.borrowed:
        mean, deviation = request.fit.draws.borrowed
        shoppers = replace(shoppers, borrowed=(mean, deviation))
    if request.organic is not None and not habits.shop.has_repeats:
        shoppers = replace(shoppers, rates=None)
    if request.values is None:
        values = Values.of(len(users), everyone, shoppers.baskets, 0.0)
        audience = replace(audience, values=values, is_valued=True)
    return audience, shoppers


def refuse_an_unknown_basket(request: Request, audience: Audience) -> None:
    """For a new plan. A value may be an order or a lifetime, and only an order is discounted."""
    terms, values = request.terms, audience.values
    if not terms.price or terms.sums or request.orders or request.basket or values.are_even:
        return
    worths = np.append(values.weights, values.default or values.weights[0]) * values.unit
    if (furthest := worths[np.abs(worths - terms.price).argmax()]) and np.isclose(
        furthest, terms.price, rtol=1e-4
    ):
        return
    raise InputError(
        f"a user's value is {furthest:,.2f} and the price {terms.price:,g}, so say what a "
        f"percentage is taken of: {mention('basket', 'value')} if a value is an order, or "
        f"{mention('basket', 'price')} if it is more, such as a lifetime. Or give the shop's "
        f"{mention('orders')}"
    )
