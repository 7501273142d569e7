"""Arrays that a kernel fills without knowing how long they will be."""

import numpy as np

from imlib.arrays import Array
from imlib.compiled import routine


@routine
def grown(array: Array, needed: int) -> Array:
    if needed <= len(array):
        return array
    larger = np.empty(2 * needed, array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger
