"""The optimal adaptive policy of a tiny problem, by dynamic programming over all that can be seen.

It probes at the rates 0.1 … 1, offers friends 0.5 or 1, and watches every cascade. It is freer than
the paper's: it may offer to any reached friend at any time, one by one, out of all of B2.
"""

import functools
from collections import Counter

from tests import exact


def optimal_spread(arcs, accessible, curves, first_tenths, second_halves):
    worlds = list(exact.worlds(arcs))

    @functools.cache
    def cascades(seed, adopters):
        outcomes = Counter()
        for live, probability in worlds:
            outcomes[frozenset(exact.reach(live, [seed], adopters))] += probability
        return outcomes

    @functools.cache
    def best(refused, agents, offered, adopters, tenths, halves):
        choices = [0.0]
        for i, user in enumerate(accessible):
            curve = exact.CURVES[curves[user]]
            for rate in range(refused[i] + 1, min(10, tenths) + 1) if user not in agents else ():
                below = curve(refused[i] / 10)
                chance = (curve(rate / 10) - below) / (1 - below)
                won, lost = ((*refused[:i], r, *refused[i + 1 :]) for r in (0, rate))
                value = chance * best(
                    won, agents | {user}, offered, adopters, tenths - rate, halves
                )
                if chance < 1:
                    value += (1 - chance) * best(lost, agents, offered, adopters, tenths, halves)
                choices.append(value)
        for friend in {t for s, t, _ in arcs if s in agents} - agents - offered - adopters:
            for cost in range(1, min(2, halves) + 1):
                after = functools.partial(best, refused, agents, offered | {friend})
                chance = exact.CURVES[curves[friend]](cost / 2)
                won = sum(
                    p * (len(new) + after(adopters | new, tenths, halves - cost))
                    for new, p in cascades(friend, adopters).items()
                )
                choices.append(chance * won + (1 - chance) * after(adopters, tenths, halves - cost))
        return max(choices)

    nobody = frozenset()
    return best((0,) * len(accessible), nobody, nobody, nobody, first_tenths, second_halves)
