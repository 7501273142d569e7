"""A simulated market that plays against a live campaign. It shares no code with imlib.

One world holds all its chance: live arcs, thresholds, organic buyers and whom agents bring. So the
buyers that a campaign caused are known exactly, as those whom the same world lacks without it.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_matrix


class Network:
    """Arcs by id, each with the probability α / in-degree unless `chances` gives it."""

    def __init__(self, sources, targets, alpha=1.0, chances=None):
        self.ids, ends = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        self.sources, self.targets = ends.reshape(2, -1)
        self.number = {user: node for node, user in enumerate(self.ids.tolist())}
        in_degrees = np.bincount(self.targets)[self.targets]
        self.chances = alpha / in_degrees if chances is None else np.array(chances)
        self.degrees = np.bincount(self.sources, minlength=len(self.ids))


@dataclass
class Market:
    network: Network
    seed: int
    persuading: object  # discount -> chance
    recruiting: object = None  # the same in stage 1, if it differs
    organic: float = 0.0
    introduce_rate: float = 1.0
    segments: object = None  # user -> their own curve, in place of `persuading`
    redeemed: list = field(default_factory=list)  # the offers to adopt that were taken
    recruited: list = field(default_factory=list)
    sent: int = 0

    def __post_init__(self):
        network, random = self.network, np.random.default_rng(self.seed)
        users, arcs = len(network.ids), len(network.sources)
        live = random.random(arcs) < network.chances
        ends = network.sources[live], network.targets[live]
        self._live = csr_matrix((np.ones(live.sum(), bool), ends), (users, users))
        self._thresholds = {stage: random.random(users) for stage in (1, 2)}
        self.buys_anyway = random.random(users) < self.organic
        self._is_brought = random.random(arcs) < self.introduce_rate

    def is_persuaded(self, user, stage, discount):
        curve = self.recruiting if stage == 1 and self.recruiting else self.persuading
        curve = self.segments[user] if self.segments else curve
        return bool(self._thresholds[stage][self.network.number[user]] < curve(discount))

    def accepts(self, user, stage, discount):
        anyway = stage == 2 and self.buys_anyway[self.network.number[user]]
        return bool(anyway or self.is_persuaded(user, stage, discount))

    def buyers(self, seeds=(), with_organic=True):
        """A mask over all users."""
        bought = self.buys_anyway & with_organic
        bought[[self.network.number[user] for user in seeds]] = True
        frontier = np.flatnonzero(bought)
        while len(frontier):
            nearby = np.unique(self._live[frontier].indices)
            frontier = nearby[~bought[nearby]]
            bought[frontier] = True
        return bought

    def caused(self, seeds):
        return int(self.buyers(seeds).sum() - self.buyers().sum())

    @property
    def seeds(self):
        return [offer.user for offer in self.redeemed]

    def brought_by(self, agent):
        network = self.network
        own = (network.sources == network.number[agent]) & self._is_brought
        return network.ids[network.targets[own]].tolist()

    def play(self, campaign):
        """Answer every round, and report the buyers that the offers have brought so far."""
        while offers := campaign.next_offers():
            won = [o for o in offers if self.accepts(o.user, o.stage, o.discount)]
            self.sent += len(offers)
            self.redeemed += [offer for offer in won if offer.stage == 2]
            self.recruited += [offer for offer in won if offer.stage == 1]
            agents = [o.user for o in won if o.stage == 1 and self.introduce_rate < 1]
            accepted = {offer.user for offer in won}
            campaign.record(
                accepted,
                [offer.user for offer in offers if offer.user not in accepted],
                self.network.ids[self.buyers(self.seeds, with_organic=False)].tolist(),
                introduced={agent: self.brought_by(agent) for agent in agents},
                seen_through=offers[0].round,
            )
        return self

    def bill(self, price, contact_cost=0.0, agent_reward=0.0):
        """Under a charge for redeemed offers only."""
        discounts = sum(offer.discount for offer in (*self.redeemed, *self.recruited))
        rewards = sum(offer.via is not None for offer in self.redeemed)
        return price * discounts + contact_cost * self.sent + agent_reward * rewards

    def final_buyers(self):
        return self.network.ids[self.buyers(self.seeds)].tolist()
