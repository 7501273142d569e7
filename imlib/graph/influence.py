"""How strong the arcs are: as stored, and in a world that assumes otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import Array, Ragged, frozen
from imlib.graph.arcs import NEIGHBOUR, START, Arcs
from imlib.graph.derived import probabilities_of
from imlib.graph.network import Graph

_NODES_AT_A_TIME = 1 << 17  # bounds the memory, and changes no answer


@dataclass(frozen=True)
class Influence:
    """Arcs are walked at `strength` times their stored probability, and then thinned.

    World i keeps a live arc with the chance `kept[i % len(kept)]`.
    """

    strength: float = 1.0
    kept: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, factors: Array, strength: float) -> "Influence":
        """Return the influence of worlds with these factors on the arcs, up to `strength`."""
        return cls(strength, tuple(np.minimum(factors / strength, 1).tolist()))

    def times(self, stronger: float, thinner: float) -> "Influence":
        return Influence(self.strength * stronger, tuple(each * thinner for each in self.kept))

    @property
    def is_none(self) -> bool:
        return not any(self.kept)

    @cached_property
    def thinning(self) -> Array:
        return np.array(self.kept)


AS_STORED = Influence()
NO_INFLUENCE = Influence(kept=(0.0,))


def arcs_from(graph: Graph, nodes: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The sources, targets and probabilities of the arcs out of ascending `nodes`, in parts.

    It reads one shard at a time, so that any graph will do.
    """
    for shard, cut in enumerate(np.split(nodes, nodes.searchsorted(graph.shards.bounds[1:]))[:-1]):
        for start in range(0, len(cut), _NODES_AT_A_TIME):
            own = cut[start : start + _NODES_AT_A_TIME]
            arcs = graph.shards.arcs("forward", shard)
            slots = Ragged(arcs.nodes[:, START], arcs.slots).take(own - arcs.first)
            rows = np.concatenate([arcs.nodes[own - arcs.first], arcs.nodes[-1:]])
            rows[:, START] = slots.offsets
            chances = probabilities_of(Arcs(0, frozen(rows), frozen(slots.values)), graph.num_nodes)
            yield own[slots.owners()], slots.values[:, NEIGHBOUR].astype(np.int64), chances
