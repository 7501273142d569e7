"""`imlib.warm`, and a process that compiles a plan's later kernels while it reads and samples.

Both take the kernels' argument types from kernels.txt, which `python -m tests.kernels` writes.
"""

import gc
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
from imlib.errors import StorageError
from imlib.host import usable_cores
from imlib.records import Names, Shown
from imlib.storage.locations import locate

# Half of the compiling. Kernels that share routines stay in one process, which builds those once.
_LATER_IN_A_PLAN = (
    *("imlib.sampling.patterns._merge_sorted", "imlib.coverage.index._inverted"),
    *("imlib.allocate.greedy._greedy", "imlib.coverage.index._spread_and_gains"),
    *("imlib.sampling.cascade._accepting", "imlib.planner.ladders._fill"),
    "imlib.planner.shadow_price.shadow_prices",
    *("imlib.planner.offer_table._greedy", "imlib.coverage.index._added_in_turn"),
)


@dataclass(frozen=True, repr=False)
class Warmed(Shown):
    _headline: ClassVar[Names] = ("kernels", "cache")

    kernels: int
    cache: str

    def __str__(self) -> str:
        return f"{self.kernels} kernels are ready in {self.cache}."


def warm(*, bundle: bool = False) -> Warmed:
    """Compile every kernel for this processor, so that no later run waits for one.

    With `bundle`, they are also kept in this Python environment, and travel with it.
    """
    listed = _listed()
    names = {line.split()[0] for line in listed}
    with _in_subprocess(listed[::-1]), progress.step("Compiling", len(listed)) as advance:
        for line in listed:
            _compile(line)
            advance(1)
    for error in compiled.UNSAVED:
        raise StorageError(f"{compiled.own_folder()}: the kernels cannot be kept: {error}")
    if not bundle:
        return Warmed(len(names), str(compiled.own_folder()))
    with locate(compiled.BUNDLE).explained("written"):
        for own in {compiled.KERNELS[name]._cache.own_name.parent for name in names}:
            if (compiled.own_folder() / own).exists():  # or else it came from the bundle
                shutil.copytree(
                    compiled.own_folder() / own, compiled.BUNDLE / own, dirs_exist_ok=True
                )
    return Warmed(len(names), str(compiled.BUNDLE))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Starts at once if the cache is empty, or else when a kernel turns out to be missing."""
    with ExitStack() as stack:

        def start() -> None:
            usual = _listed()
            lines = [line for name in _LATER_IN_A_PLAN for line in usual if f"{name} " in line]
            stack.enter_context(_in_subprocess(lines))

        if compiled.has_cache("imlib.planner.shadow_price"):
            compiled.ON_FIRST_COMPILE.append(start)
            stack.callback(compiled.ON_FIRST_COMPILE.pop)
        else:
            start()
        yield


@contextmanager
def _in_subprocess(lines: Sequence[str]) -> Iterator[None]:
    """numba compiles under the GIL, so it takes a process. Whatever it lacks, this one compiles."""
    if usable_cores() == 1:
        yield
        return
    command, nowhere = [sys.executable, "-P", "-m", __name__, *lines], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as helper:
        try:
            yield
        finally:
            helper.kill()


def _listed() -> list[str]:
    """Each line is a kernel's name and one set of its argument types."""
    return (resources.files("imlib") / "kernels.txt").read_text().splitlines()


def _compile(line: str) -> None:
    name, _, signature = line.partition(" ")
    import_module(name.rpartition(".")[0])
    compiled.KERNELS[name].compile(tuple(map(_as_type, json.loads(signature))))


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
    gc.disable()  # collecting would add a twentieth to this short life
    for asked in sys.argv[1:]:
        _compile(asked)
    gc.freeze()
