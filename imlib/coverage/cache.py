"""What oracles have worked out for a problem. It lives as long as the problem does."""

import weakref
from collections.abc import Hashable
from typing import Any

from imlib.coverage.settings import Sampling
from imlib.model.problem import Problem

Cache = dict[Hashable, Any]

_caches: weakref.WeakKeyDictionary[Problem, dict[Hashable, Cache]] = weakref.WeakKeyDictionary()


def cache_of(problem: Problem, seed: int, sampling: Sampling) -> Cache:
    return _caches.setdefault(problem, {}).setdefault((seed, sampling), {})
