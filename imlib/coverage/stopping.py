"""The stopping rule: add samples until a plan chosen on them holds up on fresh ones."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.coverage.index import Index
from imlib.coverage.pilot import SamplerChoice, run_pilot
from imlib.coverage.request import IndexRequest
from imlib.records import Z95
from imlib.sampling.forward import WorldTooLargeError
from imlib.sampling.patterns import Patterns

_FEWEST_CHECKS = 256  # fresh cascades; they meet an event of 1 in 100 with a chance of 92 %
_MOST_CHECKS, _MOST_COINS = 1 << 22, 1 << 27  # caps on a check's time: cascades, and organic draws
_LARGEST_STEP = 4  # times the samples, since a check may have failed by its own bad luck
_MOST_GROWTH = 64  # where rare, huge cascades dominate, no affordable sample is precise
_SHARPER = 1.5  # a check's half-width is so many times smaller, or its own noise would fail indexes


@dataclass(frozen=True)
class Quality:
    """How an index was sampled, and the precision that it reached."""

    sampler: str
    samples: int
    precision: float
    candidates: int
    shortlisted: int
    nbytes: int
    capped: bool  # the memory cap stopped the sampling
    variation: float = 0.0  # of the reference plan's cascades: their deviation over their mean


def build_index(request: IndexRequest) -> tuple[Index, Quality]:
    samplers = request.settings.samplers
    try:
        return _sample(request, run_pilot(request, samplers))
    except WorldTooLargeError:  # a rare world that the pilot did not meet
        if len(samplers) == 1:
            raise
        return _sample(request, run_pilot(request, ("reverse",)))


def _sample(request: IndexRequest, choice: SamplerChoice) -> tuple[Index, Quality]:
    settings = request.settings
    task = request.sampler(choice.sampler, "plan", choice.shortlist)
    parts: list[Patterns] = []
    samples, wanted, checks, capped = 0, choice.samples, range(0), False
    bytes_per_sample = choice.nbytes
    while True:
        while samples < wanted and not capped:
            room = settings.cap - sum(part.nbytes for part in parts)
            # A tenth of the room is left for the error in the estimate of a sample's size.
            fitting = int(0.9 * room / (bytes_per_sample + 1e-9))
            if fitting < min(wanted - samples, samples // 16 + 1) and samples > 0:
                capped, parts = len(parts) == 1, _as_one(parts)  # merging may make room
                continue
            fitting = min(fitting, int(settings.cap / 8 / (bytes_per_sample + 1e-9)))
            batch = range(samples, min(wanted, samples + max(fitting, 1)))
            parts.append(request.engine.map(request.graph, task, batch))
            samples, bytes_per_sample = batch.stop, parts[-1].nbytes / len(batch)
        parts = _as_one(parts)
        index = Index.of(choice.shortlist, parts[0], task.users_per_count / samples)
        precision, variation, checks = _check(request, choice.sampler, index, samples, checks)
        most = _MOST_GROWTH * choice.samples
        if precision <= settings.precision or capped or settings.theta or samples >= most:
            break
        # No error falls faster than the samples grow, so fewer than this would fail again.
        growth = min(max(precision / settings.precision, 2), _LARGEST_STEP)
        wanted = min(int(growth * samples), most)
        del index  # before the samples are merged, which is the peak of memory
    quality = Quality(
        sampler=choice.sampler,
        samples=samples,
        precision=precision,
        candidates=len(request.candidates),
        shortlisted=len(index),
        nbytes=parts[0].nbytes,
        capped=capped,
        variation=variation,
    )
    return index.widened(request.candidates, choice.lone_gains), quality


def _as_one(parts: list[Patterns]) -> list[Patterns]:
    return parts if len(parts) == 1 else [Patterns.merge(parts)]


def _check(
    request: IndexRequest, sampler: str, index: Index, samples: int, before: range
) -> tuple[float, float, range]:
    """The precision of `index`, its cascades' variation, and the fresh ones that it used up.

    It is the larger of the index's own half-width and its miss on the plan that it favours.
    """
    chances = request.reference_plan(index)
    plan, expected = index.nodes[chances > 0], index.spread(chances)
    most = _MOST_CHECKS
    if request.organic_rate:  # each cascade then draws a coin for every user
        most = min(most, max(_FEWEST_CHECKS // 4, _MOST_COINS // request.graph.num_nodes))
    # A failed check may itself have missed a rare event, so it grows too.
    first, usual = before.stop, min(most, max(_FEWEST_CHECKS, 2 * len(before)))
    used = range(first, first + request.first_cascades(usual, expected))
    spreads = request.cascades("check", plan, used)
    half_width = request.noise(sampler, spreads) / math.sqrt(samples)
    # Enough that the check is sharper than what it checks, or than what was asked for.
    sharpness = max(half_width, request.settings.precision / 2) / _SHARPER
    wanted = min(most, math.ceil((request.noise("forward", spreads) / sharpness) ** 2))
    if wanted > len(used):
        more = range(used.stop, first + wanted)
        spreads = np.concatenate([spreads, request.cascades("check", plan, more)])
        used = range(first, more.stop)
        half_width = request.noise(sampler, spreads) / math.sqrt(samples)
    fresh = float(spreads.mean())
    miss = abs(expected - fresh) / fresh if fresh else 1.0
    return max(half_width, miss), request.noise("forward", spreads) / Z95, used
