"""All that a policy may know of the network's randomness: indexes, and coins of its own."""

import copy
import hashlib
import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from imlib.arrays import NOBODY, Array, without
from imlib.coverage.index import Index
from imlib.coverage.recordings import MOST_VISITS, Recordings
from imlib.coverage.request import Chooser, IndexRequest
from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.coverage.stopping import Quality, build_index
from imlib.engines.seam import Engine
from imlib.graph.influence import AS_STORED, Influence
from imlib.graph.network import Graph
from imlib.messages import mention
from imlib.model.audience import Audience
from imlib.response.chances import Groups
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.forward import LONG_PATTERN, ForwardWorlds, WorldTooLargeError
from imlib.sampling.organic import Organic
from imlib.sampling.recorded import RecordedWorlds, Recording
from imlib.sampling.walk import node_bitmap

T = TypeVar("T")

_TYPICAL_REACH = 30  # of one user, until it is known; it only sets the number of worlds
# An index for a later round gets the worlds that its visits pay for, between (fewest, most). With
# only the fewest its gains are noisy, and with more visits every run of a forecast is slower.
_QUICK_VISITS = 50_000
_QUICK_WORLDS = (128, 2000)
_PAIRED_VISITS = 300_000
_PAIRED_WORLDS = (64, 2000)
_FEWEST_WORLDS, _MOST_VISITS = 8, 1 << 22  # where cascades are too large for the fewest above
_MANY_CANDIDATES = 1024  # with fewer, a world is taken to fit in memory without a trial
_PIECE_OF_STARTS = 2048  # candidates times worlds in a first piece of work; it changes no answer
_RECENT_INDEXES = 16  # quick ones that are kept; it trades memory for time
_BYTES_PER_ENTRY = 16  # of an index, at most


class Oracle:
    """Hands policies their indexes. Each answer depends only on the question and the seed.

    Its indexes leave out the customers and whom organic adopters reach, and count users of average
    value. `scope` names the budget, terms and assumptions: what is remembered under one scope is
    never found under another, while indexes are shared wherever they are the same.

    Where people order again, one who buys anyway still adds the share `kept_again` of an order.
    """

    def __init__(
        self,
        graph: Graph,
        audience: Audience,
        engine: Engine,
        settings: Sampling,
        seed: int,
        choose: Chooser,
        cache: dict[Hashable, Any],
        organic_rate: float = 0.0,
        scope: Hashable = None,
        influence: Influence = AS_STORED,
        groups: Groups | None = None,
        kept_again: float = 0.0,
    ) -> None:
        self.graph, self.engine, self.settings, self.seed = graph, engine, settings, seed
        self._audience, self._choose = audience, choose
        self.cache, self._organic_rate, self._scope = cache, organic_rate, scope
        self._influence, self._groups = influence, groups or Groups()
        self._kept_again = kept_again
        self._round_cache: dict[Hashable, Any] | None = None  # in place of the cache; see `under`
        self.qualities: list[Quality] = []  # of the indexes handed out
        self.warnings: set[str] = set()
        self.sampled_for: float | None = None  # a budget that stands for any other, in `index`
        self._recent: dict[Hashable, Index] = {}
        self._used: set[Hashable] = set()  # of the cache's keys

    def __getstate__(self) -> dict[str, Any]:
        """A job takes along only what this oracle has used of a cache that others share."""
        return vars(self) | {"cache": {k: v for k, v in [*self.cache.items()] if k in self._used}}

    def __copy__(self) -> "Oracle":
        """A copy shares the whole cache, which `__getstate__` would cut down."""
        other = object.__new__(Oracle)
        vars(other).update(vars(self))
        return other

    def index(self, candidates: Array, budget: float, adopters: Array = NOBODY) -> Index:
        """An index over ascending `candidates`, on the graph without the `adopters`.

        It is precise enough to spend `budget` on. No candidate may be an adopter, unless people
        order again.
        """
        if not self._kept_again:
            return self._index(candidates, budget, adopters)
        return self._with_repeats(
            self._index(without(candidates, adopters), budget, adopters), candidates
        )

    def _with_repeats(self, index: Index, candidates: Array) -> Index:
        """Return the index over all `candidates`, with the extra orders of those who buy anyway.

        Candidates whom `index` lacks have bought already, and start no second cascade.
        """
        values = self._audience.values
        own, anyway = values.weights_of(candidates) / values.mean, self._anyway(candidates)
        index = index.finer().widened(candidates, (1 - anyway) * own)
        return index.plus(self._kept_again * anyway * own)

    def _anyway(self, nodes: Array) -> Array:
        return np.minimum(self._organic_rate * self._groups.ratios[0, self._groups.of(nodes)], 1)

    def _index(self, candidates: Array, budget: float, adopters: Array) -> Index:
        if not len(candidates):
            return Index.of_nobody(candidates)
        if candidates[-1] >= self._nodes_with_arcs:
            return self._with_outsiders(candidates, lambda own: self._index(own, budget, adopters))
        seeds = max(1, min(len(candidates), math.ceil(self.sampled_for or budget)))
        request = IndexRequest(
            *(self.graph, self.engine, self.settings, self.seed, self._choose),
            *(candidates, self._audience.blocked(adopters), self._audience.values, seeds),
            self._organic_rate,
            self._influence,
            self._groups,
        )
        if len(adopters):  # no two campaigns have the same, so keeping it would only fill memory
            index, quality = build_index(request)
        else:
            key = ("index", _hashed(candidates), seeds)
            index, quality = self._cached(key, lambda: build_index(request))
        if quality not in self.qualities:
            self.qualities.append(quality)
        return index

    def quick_index(
        self,
        candidates: Array,
        adopters: Array,
        reach: float | None = None,
        among: Array | None = None,
    ) -> Index:
        """An index over a few candidates, from one forward run, without the `adopters`.

        `reach` is about how many users they reach together. It sets the number of worlds
        beforehand, which keeps the gains unbiased. If they are `among` users of whom the same will
        be asked again, that is faster.
        """
        if not self._kept_again:
            return self._quick_index(candidates, adopters, reach, among)
        index = self._quick_index(without(candidates, adopters), adopters, reach, among)
        return self._with_repeats(index, candidates)

    def _quick_index(
        self, candidates: Array, adopters: Array, reach: float | None, among: Array | None
    ) -> Index:
        if not len(candidates):
            return Index.of_nobody(candidates)
        reach = _TYPICAL_REACH * len(candidates) if reach is None else reach
        worlds = self._worlds(_QUICK_VISITS, reach, _QUICK_WORLDS)
        key = (candidates.tobytes(), adopters.tobytes(), worlds)
        if key not in self._recent:
            entries = sum(index.size for index in self._recent.values())
            if entries * _BYTES_PER_ENTRY > self.settings.cap:
                self._recent.clear()
            elif len(self._recent) >= _RECENT_INDEXES:
                del self._recent[next(iter(self._recent))]
            is_light = worlds * reach <= MOST_VISITS
            if among is not None and is_light and (recording := self._recording(among, worlds)):
                self._recent[key] = self._replayed(recording, candidates, adopters, worlds)
            else:
                self._recent[key] = self._walked(candidates, adopters, worlds)
        return self._recent[key]

    def _walked(self, candidates: Array, adopters: Array, worlds: int) -> Index:
        try:
            worlds = self._worlds_that_fit(worlds, candidates, adopters)
            return self._forward(candidates, adopters, worlds, self._organic_rate)
        except WorldTooLargeError:
            return self._index(candidates, 1, adopters)

    def _recording(self, users: Array, worlds: int) -> Recording | None:
        """Return recorded worlds of these users, or None if a replay would be wrong or not pay."""
        if self._organic_rate or not 0 < len(users) <= LONG_PATTERN:
            return None
        if users[-1] >= self._nodes_with_arcs:
            return None
        key = self._quick_key("plan")
        task = RecordedWorlds(key, self._audience.customers, users, self._influence)
        record = partial(self.engine.map, self.graph, task, piece=_PIECE_OF_STARTS // len(users))
        recordings = self._cached("recordings", lambda: Recordings(self.settings.cap // 2))
        return recordings.get(task, worlds, record)

    def _replayed(
        self, recording: Recording, candidates: Array, adopters: Array, worlds: int
    ) -> Index:
        values, count = self._audience.values, self.graph.num_nodes
        blocked = node_bitmap(adopters[adopters < count], count)
        patterns = recording.patterns(candidates, blocked, values.by_node)
        return Index.of(candidates, patterns, 1 / values.mean / worlds)

    def paired_index(
        self, precise: Index, candidates: Array, adopters: Array, spreading: Array = NOBODY
    ) -> Index | None:
        """An index over many of `precise`'s candidates, without the `adopters`, from few worlds.

        It also leaves out whom the adopters in `spreading` will still win. They are no candidates.

        The same worlds are sampled once without adopters. How far they misjudge each user there,
        against `precise`, is taken out here: only the adopters' effect is left to the few worlds.
        That also takes out the organic adopters, whom the few worlds leave out.
        None if a single world exceeds the memory cap.
        """

        def calibrate() -> tuple[int, Array]:
            alone = precise.gains_alone
            worlds = self._worlds(_PAIRED_VISITS, alone.sum(), _PAIRED_WORLDS)
            try:
                worlds = self._worlds_that_fit(worlds, precise.nodes, NOBODY)
                rough = self._forward(precise.nodes, NOBODY, worlds).gains_alone
            except WorldTooLargeError:
                return 0, alone
            return worlds, np.divide(alone, rough, out=np.ones(len(alone)), where=rough > 0)

        worlds, factors = self._cached(("paired", _hashed(precise.nodes), precise.scale), calibrate)
        index = None
        with suppress(WorldTooLargeError):
            index = self._forward(candidates, adopters, worlds, 0, spreading) if worlds else None
        if index is None:
            self.warnings.add(
                f"To stay within {mention('memory', of='Sampling')}, later rounds count earlier "
                "cascades as they were expected, not as they were reported."
            )
            return None
        excess = factors[np.searchsorted(precise.nodes, candidates)] - 1
        shift = np.round(index.gains_alone * excess / index.scale).astype(np.int64)
        singles = np.maximum(index.cover.singles + shift, 0)
        return replace(index, cover=index.cover._replace(singles=singles))

    def _worlds(self, visits: int, reach: float, bounds: tuple[int, int]) -> int:
        """Return how many worlds `visits` pay for, within `bounds`. A huge reach may get fewer."""
        effort = (DEFAULT_PRECISION / self.settings.precision) ** 2
        largest = min(reach, self.graph.num_nodes) + 1
        fewest = min(bounds[0], max(_FEWEST_WORLDS, _MOST_VISITS / largest))
        return math.ceil(effort * min(max(visits / (reach + 1), fewest), bounds[1]))

    def _worlds_that_fit(self, worlds: int, candidates: Array, adopters: Array) -> int:
        """As many of `worlds` as fit in half the memory cap, by the size of a trial world."""
        inside = candidates[candidates < self._nodes_with_arcs]
        if len(inside) < _MANY_CANDIDATES:
            return worlds
        trial = self.engine.map(self.graph, self._task("pilot", inside, adopters), range(1))
        return min(worlds, max(1, self.settings.cap // 2 // (trial.nbytes + 1)))

    def _quick_key(self, purpose: str) -> np.uint64:
        return stream(self.seed, purpose, "quick")

    def _task(self, purpose: str, candidates: Array, adopters: Array) -> ForwardWorlds:
        key, blocked = self._quick_key(purpose), self._audience.blocked(adopters)
        most_entries = max(self.settings.cap // 4, _MANY_CANDIDATES**2)
        values = self._audience.values
        return ForwardWorlds(key, blocked, candidates, most_entries, values, None, self._influence)

    def _forward(
        self,
        candidates: Array,
        adopters: Array,
        worlds: int,
        organic_rate: float = 0.0,
        spreading: Array = NOBODY,
    ) -> Index:
        if not len(candidates):
            return Index.of_nobody(candidates)
        if candidates[-1] >= self._nodes_with_arcs:
            return self._with_outsiders(
                candidates,
                lambda own: self._forward(own, adopters, worlds, organic_rate, spreading),
            )
        task = self._task("plan", candidates, adopters)
        organic = Organic.for_worlds(task.key, self.graph.num_nodes, organic_rate, self._groups)
        if len(spreading):  # they win others as organic adopters do
            organic = Organic(
                task.key, self.graph.num_nodes, 0.0, spreading, np.ones(len(spreading))
            )
        task = replace(task, organic=organic)
        piece = max(1, _PIECE_OF_STARTS // len(candidates))
        patterns = self.engine.map(self.graph, task, range(worlds), piece)
        return Index.of(candidates, patterns, task.users_per_count / worlds)

    @property
    def has_influence(self) -> bool:
        return self._nodes_with_arcs > 0

    @property
    def _nodes_with_arcs(self) -> int:
        return 0 if self._influence.is_none else self.graph.num_nodes

    def _with_outsiders(self, candidates: Array, index_of: Callable[[Array], Index]) -> Index:
        """Return an index in which users who influence nobody bring only their own value."""
        values = self._audience.values
        own = (1 - self._anyway(candidates)) * values.weights_of(candidates) / values.mean
        inside = index_of(candidates[candidates < self._nodes_with_arcs])
        return inside.finer().widened(candidates, own)

    def uniforms(self, purpose: str, positions: Array, sample: int = 0) -> Array:
        """The policy's own coins: a float in [0, 1) for each of `positions`."""
        return uniforms(stream(self.seed, "policy", purpose), sample, positions.astype(np.int64))

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once for this seed and scope. `key` must name all else that it depends on."""
        if self._round_cache is None:
            return self._cached((self._scope, key), compute)
        if key not in self._round_cache:
            self._round_cache[key] = compute()
        return self._round_cache[key]

    def remember_for_good(self, key: Hashable, compute: Callable[[], T]) -> T:
        """As `remember`, for a result that no round's assumptions change."""
        return self._kept((self._scope, key), compute)

    def _cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        return self._kept((self._organic_rate, self._influence, key), compute)

    def _kept(self, key: Hashable, compute: Callable[[], T]) -> T:
        self._used.add(key)
        if key not in self.cache:
            self.cache[key] = compute()
        return self.cache[key]

    def remember_with_notes(self, key: Hashable, compute: Callable[[], T]) -> T:
        """As `remember`, and each later caller gets its qualities and warnings too."""
        result, qualities, warnings, used = self.remember(
            key, lambda: (compute(), (*self.qualities,), {*self.warnings}, [*self._used])
        )
        self._used.update(used)
        self.qualities += [each for each in qualities if each not in self.qualities]
        self.warnings |= warnings
        return result

    def under(self, organic_rate: float, influence: Influence) -> "Oracle":
        """Return an oracle for one round's assumptions. Only its indexes outlive it."""
        other = copy.copy(self)
        other._organic_rate, other._influence = organic_rate, influence
        other._round_cache, other._recent = {}, {}
        return other

    def on(self, graph: Graph, engine: Engine) -> "Oracle":
        """Return a copy that uses this graph and engine, for use inside a task."""
        moved = copy.copy(self)
        moved.graph, moved.engine = graph, engine
        moved.qualities, moved.warnings, moved._recent = [], set(), {}
        return moved


def _hashed(nodes: Array) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(nodes).data, usedforsecurity=False).digest()
