"""The user's say in how an index is sampled."""

from dataclasses import dataclass

from imlib.errors import InputError, check_number, check_whole

# A judgement: far finer than any rate is known. Half of it takes 4 times as long.
DEFAULT_PRECISION = 0.02
DEFAULT_MEMORY_MIB = 256  # a constant, so that the host changes no answer
SAMPLERS = ("forward", "reverse")


@dataclass(frozen=True)
class Sampling:
    """How much to sample, and how. Whatever is left out, a pilot run chooses.

    `precision` is the relative half-width of a 95 % interval. `theta` fixes the number of samples:
    RR sets, unless `sampler` is "forward". `memory` caps the index, in MiB.
    """

    precision: float = DEFAULT_PRECISION
    sampler: str | None = None
    theta: int | None = None
    memory: float = DEFAULT_MEMORY_MIB

    def __post_init__(self) -> None:
        check_number("precision", self.precision, 0.0001, 0.5)
        check_number("memory", self.memory, 0.01, 2**20)
        if self.theta is not None:
            check_whole("theta", self.theta, 1, 10**12)
        if self.sampler not in (None, *SAMPLERS):
            raise InputError(f"sampler must be 'forward' or 'reverse', not {self.sampler!r}")

    @property
    def cap(self) -> int:
        return int(self.memory * 2**20)

    @property
    def samplers(self) -> tuple[str, ...]:
        if self.sampler is not None:
            return (self.sampler,)
        return SAMPLERS if self.theta is None else ("reverse",)
