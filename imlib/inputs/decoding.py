"""Bytes to text. charset-normalizer chooses among the encodings that are read with no flag."""

from typing import Any

_OF_LINES = ["utf_8", "cp1252"]
_OF_FILES = ["utf_8", *(f"utf_{bits}{end}" for bits in (16, 32) for end in ("", "_le", "_be"))]
NAME_IT = "name its encoding with --encoding, such as cp1251 or shift_jis"


def _readings(data: bytes, encodings: list[str]) -> Any:
    from charset_normalizer import from_bytes  # plain ASCII never needs it

    # Ids are no prose, so however odd a reading looks, it is not ruled out.
    return from_bytes(
        data, cp_isolation=encodings, threshold=float("inf"), preemptive_behaviour=False
    )


def file_encoding(head: bytes, declared: str | None) -> str | None:
    """None if lines are to be decoded one by one. A byte-order mark outranks `declared`."""
    if head.isascii() and b"\0" not in head:
        return declared
    from charset_normalizer.utils import identify_sig_or_bom

    found = identify_sig_or_bom(head)[0]
    if found not in _OF_FILES and b"\0" in head and not declared:
        found = getattr(_readings(head[: len(head) // 4 * 4], _OF_FILES).best(), "encoding", None)
    return declared if found not in _OF_FILES else None if found == "utf_8" else found


def decoded(data: bytes) -> tuple[str, bool] | None:
    """The text, and whether it was Unicode. None if it is in neither encoding."""
    # By its score, Windows-1252 may win over valid UTF-8, as for Acme™.
    found = max(_readings(data, _OF_LINES), key=lambda each: each.encoding == "utf_8", default=None)
    return None if found is None else (str(found), found.encoding == _OF_LINES[0])
