"""Counts of a graph's ids and degrees. They add up over shards, for `graph.plausibility`."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.inputs.edges import NO_VALUE

_NO_ID = rf"^({NO_VALUE}|:?---+:?|#(REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!))$"
_POINTED = r"^-?\d+([.,]0+|([.,\pZ]\d{3})+)$"
_COMPOSABLE = r"[\pM\x{1100}-\x{11ff}\x{2126}\x{212a}\x{212b}\x{f900}-\x{faff}]"
_EXAMPLES = 3  # of odd ids, for a message
_MOST_UNCOMPOSED = 5000  # ids that are looked up in their composed spelling too


@dataclass(frozen=True)
class Census:
    influenced: int = 0  # users who have an arc in
    by_one: int = 0  # who have exactly one
    passing_on: int = 0  # who have arcs both in and out
    whole: int = 0  # ids that are whole numbers
    pointed: int = 0  # ids such as 7.0
    other: int = 0
    examples: tuple[str, ...] = ()  # of ids that are no whole numbers
    errors: tuple[str, ...] = ()  # missing values, and failed formulas
    uncomposed: tuple[str, ...] = ()  # ids whose accents stand apart from their letters
    hub: tuple[int, str] = (0, "")  # the most arcs of a user whose arcs all run one way

    @classmethod
    def of(cls, ids: pa.Array, inward: Array, outward: Array) -> "Census":
        groups = (inward > 0, inward == 1, (inward > 0) & (outward > 0))
        odd = ids.filter(pc.invert(pc.ascii_is_decimal(ids)))
        odd = odd.filter(pc.invert(pc.match_substring_regex(odd, r"^-\d+$")))
        pointed = len(_matching(odd, _POINTED))
        accented = _matching(odd.filter(pc.invert(pc.string_is_ascii(odd))), _COMPOSABLE)
        uncomposed = [e for e in accented.to_pylist() if not unicodedata.is_normalized("NFC", e)]
        one_way = np.where(groups[2], 0, inward + outward)
        hub = int(one_way.argmax())
        return cls(
            influenced=int(groups[0].sum()),
            by_one=int(groups[1].sum()),
            passing_on=int(groups[2].sum()),
            whole=len(ids) - len(odd),
            pointed=pointed,
            other=len(odd) - pointed,
            examples=tuple(odd[:_EXAMPLES].to_pylist()),
            errors=tuple(_matching(odd, _NO_ID)[:_EXAMPLES].to_pylist()),
            uncomposed=tuple(uncomposed[:_MOST_UNCOMPOSED]),
            hub=(int(one_way[hub]), ids[hub].as_py()),
        )

    def __add__(self, later: "Census") -> "Census":
        return Census(
            self.influenced + later.influenced,
            self.by_one + later.by_one,
            self.passing_on + later.passing_on,
            self.whole + later.whole,
            self.pointed + later.pointed,
            self.other + later.other,
            (self.examples + later.examples)[:_EXAMPLES],
            (self.errors + later.errors)[:_EXAMPLES],
            (self.uncomposed + later.uncomposed)[:_MOST_UNCOMPOSED],
            later.hub if later.hub[0] > self.hub[0] else self.hub,
        )


def _matching(ids: pa.Array, pattern: str) -> pa.Array:
    return ids.filter(pc.match_substring_regex(ids, pattern))
