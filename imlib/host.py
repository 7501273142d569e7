"""What this machine grants the process: cores, memory, and a folder for caches."""

import getpass
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from imlib.errors import InputError

_UNCHECKED_BYTES = 1 << 28  # bytes that any host has, so smaller work is not checked


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that the affinity mask and every enclosing cgroup's CPU quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *(math.ceil(quota) for quota in _cpu_quotas(root))]))


def usable_memory() -> int:
    """Return the bytes of memory of the machine, or of the tightest enclosing cgroup."""
    limits = (
        _text(folder / name)
        for folder in _cgroup_folders(Path("/"), "memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    )
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([installed, *(int(limit) for limit in limits if limit.isdigit())])


def check_fits(what: str, nbytes: float, mend: str) -> None:
    """Refuse work before it starts, rather than be killed in the middle of it."""
    if nbytes > _UNCHECKED_BYTES and nbytes > (usable := usable_memory()):
        raise InputError(
            f"{what} needs about {nbytes / 2**30:,.1f} GiB of memory, and there are "
            f"{usable / 2**30:,.1f}; {mend}"
        )


def _cpu_quotas(root: Path) -> Iterator[float]:
    for folder in _cgroup_folders(root, "cpu"):
        first_version = [_text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")]
        words = _text(folder / "cpu.max").split() or first_version
        if len(words) == 2 and all(word.isdigit() for word in words):
            yield int(words[0]) / int(words[1])


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it. Version 1 has a tree for each controller."""
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            for level in (inner, *inner.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / level


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def cache_folder(name: str) -> Path:
    """A writable folder for what can be made again. Executors often have no writable home."""
    for base in _cache_bases():
        try:
            (base / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=base / name).close()
        except OSError:
            continue
        return base / name
    raise InputError("there is no writable folder for imlib's cache; set IMLIB_CACHE to one")


def _cache_bases() -> Iterator[Path]:
    for variable, below in (
        ("IMLIB_CACHE", ""),
        ("NUMBA_CACHE_DIR", "imlib"),
        ("XDG_CACHE_HOME", "imlib"),
    ):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute() / below
    home = os.path.expanduser("~")
    if os.path.isdir(home):
        yield Path(home) / ".cache" / "imlib"
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    shared = Path(tempfile.gettempdir()) / f"imlib-{user}"
    try:
        shared.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return
    # The cache holds machine code, so never take a folder that another user made.
    if not hasattr(os, "getuid") or shared.lstat().st_uid == user:
        yield shared
