"""python -m tests.kernels, after `make test`: lists in kernels.txt all that the tests compiled."""

import json
import pkgutil
from importlib import import_module
from pathlib import Path

from numba import types

import imlib
from imlib import compiled

LISTING = Path(imlib.__file__).with_name("kernels.txt")


def every_kernel():
    for module in pkgutil.walk_packages(imlib.__path__, "imlib."):
        if not module.name.startswith(("imlib.engines", "imlib.__main__")):
            import_module(module.name)
    return compiled.KERNELS


def spelled(kind):
    if isinstance(kind, types.BaseNamedTuple):
        own = kind.instance_class
        return {f"{own.__module__}.{own.__name__}": [*map(spelled, kind.types)]}
    if isinstance(kind, types.BaseTuple):
        return [*map(spelled, kind.types)]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim}{kind.layout}" + " frozen" * (not kind.mutable)
    return "generator" if isinstance(kind, types.NumPyRandomGeneratorType) else str(kind)


def lines_of(name, signatures):
    """A literal comes from another kernel, which compiles it."""
    lines = (f"{name} {json.dumps([*map(spelled, each)])}" for each in signatures)
    return {line for line in lines if "Literal" not in line}


if __name__ == "__main__":
    found, listed = set(), LISTING.read_text().splitlines()
    for name, kernel in every_kernel().items():
        index = kernel._cache._file(compiled.own_folder())._load_index()
        compiled_now = lines_of(name, (key[0] for key in index))
        found |= compiled_now or {line for line in listed if line.split()[0] == name}
    LISTING.write_text("".join(f"{line}\n" for line in sorted(found)))
