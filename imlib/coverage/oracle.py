"""All that a policy may know of the network's randomness: indexes, and coins of its own."""

import copy
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.coverage.index import Index
from imlib.coverage.request import Chooser, Request
from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.coverage.stopping import Quality, build_index
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.model.audience import Audience
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.forward import ForwardWorlds

T = TypeVar("T")

_TYPICAL_REACH = 30  # of one user
_QUICK_VISITS = 50_000
_QUICK_WORLDS = (128, 2000)
_PAIRED_VISITS = 300_000
_PAIRED_WORLDS = (64, 2000)
_PIECE_OF_STARTS = 2048
_RECENT = 16


class Oracle:
    """Every answer is a pure function of the question and the seed, whatever was asked before.

    Its indexes leave out the customers, and count users of average value.
    """

    def __init__(
        self,
        graph: Graph,
        audience: Audience,
        engine: Engine,
        settings: Sampling,
        seed: int,
        choose: Chooser,
        memory: dict[Hashable, Any],
    ) -> None:
        self.graph, self.engine, self.settings, self.seed = graph, engine, settings, seed
        self._audience, self._choose = audience, choose
        self._memory = memory
        self.qualities: list[Quality] = []  # of the indexes handed out
        self.warnings: set[str] = set()
        self._recent: dict[Hashable, Index] = {}

    def index(self, candidates: Array, budget: float, adopters: Array = NOBODY) -> Index:
        """An index over ascending `candidates`, on the graph without the `adopters`.

        It is precise enough to spend `budget` on. No candidate may be an adopter.
        """
        if not len(candidates):
            return Index.of_nobody(candidates)
        seeds = max(1, min(len(candidates), math.ceil(budget)))
        request = Request(
            *(self.graph, self.engine, self.settings, self.seed, self._choose),
            *(candidates, self._audience.blocked(adopters), self._audience.values, seeds),
        )
        if len(adopters):  # no two campaigns have the same, so keeping it would only fill memory
            index, quality = build_index(request)
        else:
            key = ("index", candidates.tobytes(), seeds)
            index, quality = self.remember(key, lambda: build_index(request))
        if quality not in self.qualities:
            self.qualities.append(quality)
        return index

    def quick_index(self, candidates: Array, adopters: Array, reach: float | None = None) -> Index:
        """An index over a few candidates, from one forward run, without the `adopters`.

        `reach` is about how many users they reach together. It sets the number of worlds
        beforehand, which keeps the gains unbiased.
        """
        reach = _TYPICAL_REACH * len(candidates) if reach is None else reach
        worlds = self._worlds(_QUICK_VISITS / (reach + 1), _QUICK_WORLDS)
        key = (candidates.tobytes(), adopters.tobytes(), worlds)
        if key not in self._recent:
            if len(self._recent) >= _RECENT:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._forward(candidates, adopters, worlds)
        return self._recent[key]

    def paired_index(self, precise: Index, candidates: Array, adopters: Array) -> Index:
        """An index over many of `precise`'s candidates, without the `adopters`, from few worlds.

        The same worlds are sampled once without adopters. How far they misjudge each user there,
        against `precise`, is taken out here: only the adopters' effect is left to the few worlds.
        """

        def calibrate() -> tuple[int, Array]:
            nobody = np.zeros(len(precise))
            alone = precise.gains(nobody)
            worlds = self._worlds(_PAIRED_VISITS / (alone.sum() + 1), _PAIRED_WORLDS)
            rough = self._forward(precise.nodes, NOBODY, worlds).gains(nobody)
            return worlds, np.divide(alone, rough, out=np.ones(len(alone)), where=rough > 0)

        worlds, factors = self.remember(
            ("paired", precise.nodes.tobytes(), precise.scale), calibrate
        )
        index = self._forward(candidates, adopters, worlds)
        excess = factors[np.searchsorted(precise.nodes, candidates)] - 1
        shift = np.round(index.gains(np.zeros(len(index))) * excess / index.scale).astype(np.int64)
        singles = np.maximum(index.cover.singles + shift, 0)
        return replace(index, cover=index.cover._replace(singles=singles))

    def _worlds(self, affordable: float, bounds: tuple[int, int]) -> int:
        effort = (DEFAULT_PRECISION / self.settings.precision) ** 2
        return math.ceil(effort * min(max(affordable, bounds[0]), bounds[1]))

    def _forward(self, candidates: Array, adopters: Array, worlds: int) -> Index:
        if not len(candidates):
            return Index.of_nobody(candidates)
        key, blocked = stream(self.seed, "plan", "quick"), self._audience.blocked(adopters)
        task = ForwardWorlds(key, blocked, candidates, 2**62, self._audience.values)
        piece = max(1, _PIECE_OF_STARTS // len(candidates))
        patterns = self.engine.map(self.graph, task, range(worlds), piece)
        return Index.of(candidates, patterns, task.users_per_count / worlds)

    def uniforms(self, purpose: str, places: Array, sample: int = 0) -> Array:
        """The policy's own coins: a float in [0, 1) for each of `places`."""
        return uniforms(stream(self.seed, "policy", purpose), sample, places.astype(np.int64))

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once for this problem and seed. `key` must name all else that it depends on."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def on(self, graph: Graph, engine: Engine) -> "Oracle":
        """The same oracle, for use inside a task."""
        moved = copy.copy(self)
        moved.graph, moved.engine = graph, engine
        moved.qualities, moved.warnings, moved._recent = [], set(), {}
        return moved
