"""What a random read costs on this machine, in an array as large as a graph's tables."""

import numba
import numpy as np

from benchmarks import cases
from benchmarks.figures import Figure, median_seconds

READS = 5_000_000
WORDS_PER_LINE = 16


@numba.njit
def _chase(links, reads):
    place = 0
    for _ in range(reads):
        place = links[place]
    return place


@numba.njit
def _gather(links, places):
    total = 0
    for place in places:
        total += links[place]
    return total


def read_nanoseconds(nbytes):
    """One read that waits for the last, and one of many that overlap."""
    random, links = np.random.default_rng(0), np.zeros(nbytes // 4, np.uint32)
    cycle = WORDS_PER_LINE * random.permutation(len(links) // WORDS_PER_LINE)
    links[cycle] = np.roll(cycle, 1)
    places = random.choice(cycle, READS).astype(np.uint32)
    loops = (lambda: _chase(links, READS), lambda: _gather(links, places))
    return [1e9 * median_seconds(loop) / READS for loop in loops]


def per_visit(case, direction, seconds):
    arcs = cases.graph(case).shards.whole(direction)
    nbytes = arcs.nodes.nbytes + arcs.slots.nbytes
    waiting, overlapped = read_nanoseconds(nbytes)
    detail = f"a read in {nbytes / 2**20:.1f} MiB: {waiting:.1f}, or {overlapped:.1f} overlapped"
    return Figure(f"{case}: ns per visited user, {direction}", 1e9 * seconds, detail)
