"""The paper's two mixes of acceptance curves, for generated networks and experiments."""

import numpy as np

from imlib.arrays import Array

MIXES = {
    "S1": {"quadratic": 0.05, "linear": 0.10, "concave": 0.85},
    "S2": {"quadratic": 0.15, "linear": 0.20, "concave": 0.65},
}


def dealt_curves(mix: str, uniforms: Array) -> list[str]:
    names, shares = zip(*MIXES[mix].items(), strict=True)
    return [names[kind] for kind in np.searchsorted(np.cumsum(shares)[:-1], uniforms, "right")]
