"""Who was reported to have adopted, and whose cascades are known to have finished."""

from dataclasses import dataclass, field

import numpy as np

from imlib.arrays import NOBODY, Array, distinct


@dataclass
class Reported:
    """Reports are kept in parts until they are read, so that a replay takes linear time."""

    taken_back: frozenset[int] = frozenset()  # nodes
    _finished: list[Array] = field(default_factory=lambda: [NOBODY])
    _spreading: list[Array] = field(default_factory=lambda: [NOBODY])

    def copy(self) -> "Reported":
        return Reported(self.taken_back, [*self._finished], [*self._spreading])

    def add(self, nodes: Array) -> None:
        self._spreading.append(nodes)
        if self.taken_back:
            self.taken_back = self.taken_back.difference(nodes.tolist())

    def take_back(self, nodes: Array) -> None:
        for parts in (self._finished, self._spreading):
            parts[:] = [np.setdiff1d(_merged(parts), nodes)]
        self.taken_back = self.taken_back.union(nodes.tolist())

    def finish(self) -> None:
        """The cascades of all who are reported so far have run their course."""
        self._finished += self._spreading
        self._spreading = [NOBODY]

    @property
    def finished(self) -> Array:
        return _merged(self._finished)

    @property
    def everyone(self) -> Array:
        spreading = _merged(self._spreading)
        return distinct(self.finished, spreading) if len(spreading) else self.finished


def _merged(parts: list[Array]) -> Array:
    """Joins `parts` in place into one ascending array."""
    if len(parts) > 1:
        parts[:] = [distinct(*parts)]
    return parts[0]
