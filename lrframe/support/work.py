"""Refuse work that would not end in reasonable time, before it starts. docs/limits.md states these limits.

Work is counted and not timed, so that what is refused does not depend on the machine.
"""

from bisect import bisect_right

MAX_WORK = 3e11  # a core does about 10⁹ a second, so that even the easiest such fit takes minutes, and most take hours
MAX_FREQUENCIES = 1e9  # in the search of uneven samples, which then takes minutes for each mode
_DECOMPOSITIONS = 50  # the work of the eigenvalues and Hessians of a fit, in multiples of rank³


def _work(size: int, rank: int, known: int) -> int:
    return int(size) * (int(rank) + int(known)) ** 2 + _DECOMPOSITIONS * int(rank) ** 3


def affordable_rank(size: int, known: int = 0) -> int:
    """The highest rank within the limit, for vectors of ``size`` and beside ``known`` fixed terms. -1 if none is."""
    return bisect_right(range(int(MAX_WORK ** (1 / 3))), MAX_WORK, key=lambda rank: _work(size, rank, known)) - 1


def require_terms(size: int, known: int) -> None:
    """Raise ValueError if so many terms of the trend and given frequencies are too much work."""
    most = int(min(MAX_WORK / size, MAX_WORK ** (2 / 3)) ** 0.5)  # however few the samples, their Gram matrix is solved
    if known > most:
        raise ValueError(
            f"Fitting {known:,} terms of trend= and frequencies= to {size:,} samples is too much work: the limit "
            f"there is {most:,}. Pass fewer frequencies or a lower trend, or fit shorter pieces."
        )


def require_rank(size: int, rank: int, known: int, subject: str, remedy: str) -> None:
    """Raise ValueError if this rank is too much work."""
    if _work(size, rank, known) > MAX_WORK:
        raise ValueError(
            f"Rank {rank:,} on {subject} is too much work: the limit there is rank {affordable_rank(size, known):,}. "
            f"Lower the rank, or {remedy}."
        )


def require_search(frequencies: float) -> None:
    """Raise ValueError if a search over so many frequencies is too much work."""
    if frequencies > MAX_FREQUENCIES:
        raise ValueError(
            f"A search over {frequencies:.2g} frequencies is too much work: the limit is {MAX_FREQUENCIES:.0e}. "
            "Lower fmax."
        )
