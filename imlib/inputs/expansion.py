"""The limits on how far a small file may expand. Real tables stay ten times below them."""

from imlib.errors import InputError

# Any file may expand to the first number. Beyond it, the second is the limit for each of its bytes.
_ANY_ROWS, _ROWS_PER_BYTE = 4_000_000, 20
_ANY_BYTES, _BYTES_PER_BYTE = 1 << 29, 200


def check_expansion(name: object, packed: int, rows: int = 0, nbytes: int = 0) -> None:
    """Raise an `InputError` if `packed` bytes have become too many `rows` or `nbytes`."""
    for amount, free, ratio, unit in (
        (rows, _ANY_ROWS, _ROWS_PER_BYTE, "rows"),
        (nbytes, _ANY_BYTES, _BYTES_PER_BYTE, "bytes"),
    ):
        if amount > max(free, ratio * packed):
            raise InputError(
                f"{name}: the file expands too far: {packed:,} of its bytes hold {amount:,} "
                f"{unit}, and the limit is {ratio} for each byte; remove the repeats, or give it "
                "as plain text"
            )
