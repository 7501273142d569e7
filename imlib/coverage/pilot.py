"""A short trial of the samplers, which settles what to sample. It counts work, never seconds."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.request import IndexRequest
from imlib.sampling.forward import WorldTooLargeError
from imlib.sampling.patterns import Patterns

# An index is sampled to this share of the requested precision, since a plan chosen on it also
# picks up its noise. At 1, plans on wiki-Vote and ca-CondMat reach up to 2 % fewer.
_SHARE_OF_PRECISION = 0.6

# A trial grows through these sizes while its visits allow. It only picks the sampler and a first
# size, which the stopping rule then checks, so it is kept short. Without the cap on visits, it
# takes far longer than the index itself where cascades are huge.
_TRIAL_SAMPLES = {"forward": (2, 16), "reverse": (64, 4096, 65536)}
_TRIAL_VISITS = 1 << 21
_TRIAL_CASCADES = 128
_FEWEST = {"forward": 64, "reverse": 4096}  # samples; a world tells far more than an RR set
_FREE_VISITS = 1 << 19  # milliseconds of sampling; without them, small plans reach 0.5 % fewer
# Rough relative times. They choose between the samplers, and do not change the precision.
_COST_OF_VISIT = {"forward": 2.0, "reverse": 1.0}
_COST_OF_BYTE = 1.0
_SHORTLIST_PER_SEED = 4  # candidates who stay however tight memory is, so that a plan has a choice


@dataclass(frozen=True)
class PilotRun:
    sampler: str
    index: Index
    samples: int
    visits: float  # per sample
    nbytes: float  # per sample; falls as more patterns merge


@dataclass(frozen=True)
class SamplerChoice:
    sampler: str
    samples: int  # the forecast of how many are needed
    nbytes: float  # per sample
    shortlist: Array
    lone_gains: Array  # of all candidates: what nobody else reaches


def run_pilot(request: IndexRequest, samplers: tuple[str, ...]) -> SamplerChoice:
    trials = []
    for name in samplers:
        try:
            trials.append(_trial(request, name, request.candidates))
        except WorldTooLargeError:
            if len(samplers) == 1:
                raise
    widest = trials[0].index  # a forward world sees every candidate
    chances = request.reference_plan(widest)
    count = request.first_cascades(_TRIAL_CASCADES, widest.spread(chances))
    spreads = request.cascades("pilot", widest.nodes[chances > 0], range(count))
    needs = {trial.sampler: _needed(request, trial, spreads) for trial in trials}

    def rank(trial: PilotRun) -> tuple[bool, float]:
        cost = trial.visits * _COST_OF_VISIT[trial.sampler] + trial.nbytes * _COST_OF_BYTE
        needed = needs[trial.sampler]
        return needed * trial.nbytes > request.settings.cap, needed * cost

    best = min(trials, key=rank)
    if request.settings.theta is None:
        best = _shortlisted(request, best, needs[best.sampler], widest)
    lone_gains = np.maximum(widest.scale * widest.cover.singles, 1e-9)
    return SamplerChoice(
        best.sampler, needs[best.sampler], best.nbytes, best.index.nodes, lone_gains
    )


def _trial(request: IndexRequest, name: str, candidates: Array) -> PilotRun:
    task = request.sampler(name, "pilot", candidates)
    parts: list[Patterns] = []
    samples = visits = nbytes = 0
    for wanted in _TRIAL_SAMPLES[name]:
        if samples:
            room = min(_TRIAL_VISITS / visits, request.settings.cap / 4 / (nbytes + 1))
            wanted = min(wanted, int(samples * room))
        if wanted < 2 * samples:
            break
        parts.append(request.engine.map(request.graph, task, range(samples, wanted)))
        samples, visits, nbytes = wanted, visits + parts[-1].visits, nbytes + parts[-1].nbytes
    patterns = Patterns.merge(parts)
    index = Index.of(candidates, patterns, task.users_per_count / samples)
    return PilotRun(name, index, samples, visits / samples, patterns.nbytes / samples)


def _needed(request: IndexRequest, trial: PilotRun, spreads: Array) -> int:
    if request.settings.theta is not None:
        return request.settings.theta
    precision = _SHARE_OF_PRECISION * request.settings.precision
    precise = (request.noise(trial.sampler, spreads) / precision) ** 2
    return math.ceil(max(precise, _FEWEST[trial.sampler], _FREE_VISITS / (trial.visits + 16)))


def _shortlisted(request: IndexRequest, trial: PilotRun, needed: int, widest: Index) -> PilotRun:
    """Keep the better half of the candidates, by their gain alone, until the index would fit."""
    ranking = np.argsort(-widest.gains_alone, kind="stable")
    fewest = _SHORTLIST_PER_SEED * request.seeds
    # Merging shrinks an index to a fraction of what the pilot's bytes suggest.
    while needed * trial.nbytes > 2 * request.settings.cap and len(trial.index) > fewest:
        kept = np.sort(ranking[: max(fewest, len(trial.index) // 2)])
        trial = _trial(request, trial.sampler, widest.nodes[kept])
    return trial
