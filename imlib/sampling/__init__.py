"""The numba kernels that walk random worlds: arrays in, arrays out."""
