"""Checks of a fit: whether its α is influence, is told from the organic rate, and has converged."""

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.fitting.adoptions import Adoptions, Pairs
from imlib.fitting.chain import Chain
from imlib.request.fit import Estimate, Finding
from imlib.sampling.coins import draw, stream, uniform

_PLACEBO_WORK, _SHUFFLES = 1e8, (10, 400)  # a cap on rows visited, and the fewest and most shuffles
_CLEAR = 2.5  # deviations of the shuffled shares: by the normal tail, 6 false claims in 1,000
_NOTICEABLE = 0.02  # of the shuffled share, since in a large log even a trivial excess is clear
_NEXT_TO_NONE = 0.05  # an α that may be 0 is told only if it cannot be more than this
# A judgement: α is not known if its interval spans half of all it could be, or less than that while
# its draws fall as the organic rate's rise. These are the two widths, and that correlation.
_WIDE_ALPHA, _TRADED_ALPHA, _TRADING = 0.5, 0.3, -0.5


def placebo(seen: Adoptions, pairs: Pairs, seed: int) -> Finding:
    """Return whether more adoptions follow a friend's than with the times shuffled.

    Friends who are merely alike adopt the same things, but in no particular order.
    """
    if seen.tick_count == 1:
        return Finding(
            "placebo",
            None,
            "Not possible without times. Friends are alike, and without times or randomized "
            "offers that cannot be told apart from influence, so α is an upper bound.",
        )
    count = int(np.clip(_PLACEBO_WORK / (len(seen.ticks) + len(pairs.targets)), *_SHUFFLES))
    where = seen.bounds, seen.ticks.astype(np.int16), pairs.sources, pairs.targets
    shares = _followers(stream(seed, "placebo"), count, *where) / len(seen.ticks)
    share, shuffled, scatter = float(shares[0]), float(shares[1:].mean()), shares[1:].std(ddof=1)
    shows = bool(share - shuffled > max(_CLEAR * scatter, _NOTICEABLE * shuffled))
    verdict = (
        "Friends bought sooner after each other than chance would have it."
        if shows
        else "Friends did not buy sooner after each other than chance would have it. "
        "They may only be alike, so α is an upper bound."
    )
    return Finding(
        "placebo",
        shows,
        f"{verdict} {share:.0%} of adoptions follow a friend's, and {shuffled:.0%} with the times "
        "shuffled within each item.",
        {"share": round(share, 4), "shuffled": round(shuffled, 4)},
    )


@kernel
def _followers(
    key: np.uint64, shuffles: int, bounds: Array, ticks: Array, sources: Array, targets: Array
) -> Array:
    """The adoptions that come after a friend's: as they were, and after each shuffle."""
    counts = np.zeros(shuffles + 1, np.int64)
    for turn in range(shuffles + 1):
        counted = -1
        for pair in range(len(targets)):
            if targets[pair] != counted and ticks[sources[pair]] < ticks[targets[pair]]:
                counted = targets[pair]
                counts[turn] += 1
        own = draw(key, turn)
        for item in range(len(bounds) - 1):
            for row in range(bounds[item] + 1, bounds[item + 1]):
                other = bounds[item] + int(uniform(draw(own, row)) * (row + 1 - bounds[item]))
                ticks[row], ticks[other] = ticks[other], ticks[row]
    return counts


def separation(alpha: Estimate, organic: Estimate, chain: Chain, hazards: Array) -> Finding:
    width = alpha.high - alpha.low
    correlation = float(np.corrcoef(chain.alpha, hazards)[0, 1])
    is_told = width < _WIDE_ALPHA and (width < _TRADED_ALPHA or correlation > _TRADING)
    is_told &= alpha.low > 0 or alpha.high < _NEXT_TO_NONE
    ranges = (
        f"α may be {alpha.low:.2f} to {alpha.high:.2f}, and the organic rate {organic.low:.2%} to "
        f"{organic.high:.2%}"
    )
    return Finding(
        "separation",
        is_told,
        f"The data {'tell' if is_told else 'cannot tell'} α from the organic rate: {ranges}.",
        {"correlation": round(correlation, 3)},
    )


def convergence(chain: Chain) -> Finding:
    figures = {
        "r_hat": round(chain.r_hat, 3),
        "effective_size": round(min(chain.effective_size, 1e9)),
    }
    size = figures["effective_size"]
    found = f"R-hat is {chain.r_hat:.2f}, and they are worth {size:,} independent draws."
    if chain.has_converged:
        return Finding("convergence", True, f"The chains agree. {found}", figures)
    return Finding(
        "convergence",
        False,
        f"The chains do not agree yet, so the intervals are rough. {found}",
        figures,
    )
