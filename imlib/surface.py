"""Marks which members of an exported class are public. Its others are for imlib's own modules."""

from typing import ClassVar


class Exported:
    """`dir`, and so completion, shows only the public members."""

    _public: ClassVar[tuple[str, ...]] = ()

    def __dir__(self) -> list[str]:
        return list(self._public)
