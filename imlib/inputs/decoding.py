"""Chooses a file's encoding, among those that are read with no flag."""

from imlib.messages import mention

NAME_IT = f"name its encoding with {mention('encoding')}, such as cp1251 or shift_jis"
WINDOWS = "cp1252"

_NARROW = ["utf_8", WINDOWS]
_WIDE = [f"utf_{bits}{end}" for bits in (16, 32) for end in ("", "_le", "_be")]


def file_encoding(head: bytes, declared: str | None) -> str | None:
    """Return the encoding of a file that starts with `head`, or None for UTF-8.

    `head` must end on a whole character. A byte-order mark outranks `declared`.
    """
    if head.isascii() and b"\0" not in head:
        return declared
    from charset_normalizer import from_bytes  # plain ASCII never needs it

    # Ids are no prose, so however odd a reading looks, it is not ruled out.
    readings = from_bytes(
        head,
        cp_isolation=_NARROW + _WIDE * (b"\0" in head),
        threshold=float("inf"),
        preemptive_behaviour=False,
    )
    # By its score, Windows-1252 may win over valid UTF-8, as for Acme™.
    texts = (each for each in readings if each.bom or b"\0" not in head or "\n" in str(each))
    texts = (each for each in texts if "\0" not in str(each))
    best = max(texts, key=lambda each: (each.bom, each.encoding == "utf_8"), default=None)
    if best is None or (declared and not best.bom):
        return declared
    return None if best.encoding == "utf_8" else best.encoding
