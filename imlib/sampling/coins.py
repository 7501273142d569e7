"""Randomness as a pure function of (seed, purpose, sample, node).

The generator is wyrand (Wang Yi, public domain algorithm) used by position: `draw(key, i)` is the
i-th output of the sequence that starts at `key`. A draw serves as the key of the next level down.
"""

import hashlib
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel
from imlib.sampling.machine import multiply_wide

_STEP = np.uint64(0xA0761D6478BD642F)
_SALT = np.uint64(0xE7037ED1A0B428DB)


def stream(seed: int, *purpose: object) -> np.uint64:
    """The key of one purpose's randomness. Different purposes are independent."""
    words = "/".join(map(str, (seed, *purpose))).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(words, digest_size=8).digest(), "little"))


@inline
def draw(key: Any, position: Any) -> Any:
    state = key + np.uint64(position) * _STEP
    high, low = multiply_wide(state, state ^ _SALT)
    return high ^ low


@inline
def uniform(bits: Any) -> Any:
    """A float in [0, 1)."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def uniforms(key: np.uint64, sample: int, nodes: Array) -> Array:
    """One float in [0, 1) for each node, in one sample."""
    sample_key = draw(key, sample)
    values = np.empty(len(nodes))
    for i in range(len(nodes)):
        values[i] = uniform(draw(sample_key, nodes[i]))
    return values
