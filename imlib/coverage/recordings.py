"""Which worlds are recorded. A replay equals a fresh walk, so no answer depends on that."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

from imlib.sampling.recorded import RecordedWorlds, Recording

Record = Callable[[range], Recording]

# A replay passes all that was reached without adopters. Beyond this, that is a giant component,
# which a fresh walk finds blocked.
MOST_VISITS = 1 << 19
_TRIAL_WORLDS = 16  # recorded first, and the factor of each later step, to give up early if large


class Recordings:
    """A problem's recorded worlds. Threads share them, and a pickled copy starts empty."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = self._room = most_bytes
        self._kept: dict[Hashable, Recording | None] = {}
        self._asked: set[Hashable] = set()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Recordings, (self._most_bytes,)

    def get(self, task: RecordedWorlds, worlds: int, record: Record) -> Recording | None:
        """Return the recording, or None if it does not fit or is asked for the first time.

        A live round asks only once, so recording would not pay.
        """
        key = task.users.tobytes(), worlds
        with self._lock:
            if key in self._kept:
                return self._kept[key]
            if self._room <= 0 or key not in self._asked:
                self._asked.add(key)
                return None
        recording = _unless_large(task, worlds, record, self._room)
        with self._lock:
            if key not in self._kept:
                self._kept[key] = recording
                self._room -= recording.nbytes if recording else 0
        return recording


def _unless_large(task: RecordedWorlds, worlds: int, record: Record, room: int) -> Recording | None:
    parts, done = [], 0
    while done < worlds:
        stop = min(worlds, _TRIAL_WORLDS * max(1, done))
        parts.append(record(range(done, stop)))
        done, visits = stop, sum(len(part.nodes.values) for part in parts)
        nbytes = sum(part.nbytes for part in parts)
        if visits * worlds > 4 * MOST_VISITS * done or nbytes * worlds > room * done:
            return None
    return task.merge(parts)
