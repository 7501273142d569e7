"""`imlib.warm`, and a process that compiles a plan's later kernels while it reads and samples.

Both take the kernels' argument types from kernels.txt, which `python -m tests.kernels` writes.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module, resources
from typing import Any, ClassVar

from numba import types

from imlib import compiled, progress
from imlib.host import usable_cores
from imlib.records import Names, Shown
from imlib.storage.locations import locate

_LATER_IN_A_PLAN = (
    *("imlib.allocate.greedy._greedy", "imlib.allocate.ladders._fill"),
    *("imlib.allocate.shadow_price.shadow_prices", "imlib.coverage.index._restricted"),
    "imlib.allocate.descent._descend",
)


@dataclass(frozen=True, repr=False)
class Warmed(Shown):
    _headline: ClassVar[Names] = ("kernels", "cache")

    kernels: int
    cache: str


def warm(*, bundle: bool = False) -> Warmed:
    """Compile every kernel for this processor, so that no later run waits for one.

    With `bundle`, they are also kept in this Python environment, and travel with it.
    """
    listed = _listed()
    with _beside([*reversed(listed)]), progress.step("Compiling", len(listed)) as advance:
        for name, signatures in listed.items():
            _compile(name, signatures)
            advance(1)
    if not bundle:
        return Warmed(len(listed), str(compiled.own_folder()))
    with locate(compiled.BUNDLE).explained("written"):
        for own in {compiled.KERNELS[name]._cache.own_name.parent for name in listed}:
            if (compiled.own_folder() / own).exists():  # or else it came from the bundle
                shutil.copytree(
                    compiled.own_folder() / own, compiled.BUNDLE / own, dirs_exist_ok=True
                )
    return Warmed(len(listed), str(compiled.BUNDLE))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Nothing is started unless a kernel turns out to be missing."""
    with ExitStack() as stack:
        compiled.ON_FIRST_COMPILE.append(lambda: stack.enter_context(_beside(_LATER_IN_A_PLAN)))
        stack.callback(compiled.ON_FIRST_COMPILE.pop)
        yield


@contextmanager
def _beside(names: Sequence[str]) -> Iterator[None]:
    """numba compiles under the GIL, so it takes a process. Whatever it lacks, this one compiles."""
    if usable_cores() == 1:
        yield
        return
    line, nowhere = [sys.executable, "-P", "-m", __name__, *names], subprocess.DEVNULL
    with subprocess.Popen(line, stdin=nowhere, stdout=nowhere, stderr=nowhere) as helper:
        try:
            yield
        finally:
            helper.kill()


def _listed() -> dict[str, list[Any]]:
    listed: dict[str, list[Any]] = {}
    for line in (resources.files("imlib") / "kernels.txt").read_text().splitlines():
        name, _, signature = line.partition(" ")
        listed.setdefault(name, []).append(json.loads(signature))
    return listed


def _compile(name: str, signatures: list[Any]) -> None:
    import_module(name.rpartition(".")[0])
    for signature in signatures:
        compiled.KERNELS[name].compile(tuple(map(_as_type, signature)))


def _as_type(spelled: Any) -> Any:
    """From "int64", "int64 2C frozen", a list for a tuple, or a class's name with its fields."""
    if isinstance(spelled, list):
        return types.BaseTuple.from_types([*map(_as_type, spelled)])
    if isinstance(spelled, dict):
        ((name, fields),) = spelled.items()
        module, _, own = name.rpartition(".")
        kind = getattr(import_module(module), own)
        return types.BaseTuple.from_types([*map(_as_type, fields)], kind)
    if spelled == "generator":
        return types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
    name, *shape = spelled.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    if not shape:
        return scalar
    return types.Array(scalar, int(shape[0][0]), shape[0][1], readonly="frozen" in shape)


if __name__ == "__main__":
    for asked in sys.argv[1:]:
        _compile(asked, _listed()[asked])
