"""What this machine grants the process: cores, and a folder for caches."""

import getpass
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from imlib.errors import InputError


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that the affinity mask and every enclosing cgroup's CPU quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *(math.ceil(quota) for quota in _cpu_quotas(root))]))


def _cpu_quotas(root: Path) -> Iterator[float]:
    mount = root / "sys/fs/cgroup"
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/"]:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        inner = Path(group.lstrip("/"))
        for level in (inner, *inner.parents):
            if controllers:  # cgroup v1
                folder = mount / "cpu" / level
                words = [_text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")]
            else:
                words = _text(mount / level / "cpu.max").split()
            if len(words) == 2 and all(word.isdigit() for word in words):
                yield int(words[0]) / int(words[1])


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
