"""What a kind of model must offer, for the one order selection, robust loop, result and diagnosis to serve it.

A fit is a sum of *components*, each of which comes and goes as a whole: a real oscillation's two exponentials, or a
fundamental with its overtones. A model proposes a further component, refines its parameters, and says what a component
must gain to be kept. The other methods have defaults, which a model overrides to search better or faster.

Methods that compute are generators, so that the scheduler can do the work of many series together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lrframe.modes.least_squares.errors import Errors, Reading, standard_errors
from lrframe.modes.least_squares.refinement import Fit, best
from lrframe.modes.plan import Plan
from lrframe.modes.search.aliases import Alias
from lrframe.modes.search.scheduler import Job, Search, at_once
from lrframe.sampling.record import Record
from lrframe.support.linear import Array, Map

Component = list[int]  # its rows of a fit's exponents. The first is its frequency
Show = Callable[[Array], str]  # Im θ as a frequency in the user's units


class Proposal(NamedTuple):
    """The places in a residual where one more component would help most."""

    places: Any  # in the model's own terms
    gain: float  # about what the misfit would lose at the best of them
    reliable: bool = False  # refining it can gain little more


class Estimate(NamedTuple):
    """The answer of a search for one series."""

    model: "ModeModel"
    fit: Fit
    mean: bool = False  # a constant is fitted too, as the last known column, and counts in the rank
    criterion: dict[int, float] = {}  # noqa: RUF012  # by rank, less that of the fit, if the rank was chosen
    whiten: Map | None = None  # of the generalised least squares behind the fit, where plain least squares failed
    cut: bool = False  # more components would be significant than the limit allows
    frail: Array | None = None  # Im θ of a mode that may be no more than part of a hump in the noise
    is_white: bool = False  # the order selection has found the noise to be white

    @property
    def rank(self) -> int:
        return self.fit.rank + self.mean

    def within(self, record: Record) -> Record:
        """The record with all the known columns that the fit has."""
        return record.with_constant() if self.mean else record


@dataclass(frozen=True)
class ModeModel(ABC):
    """The search of one series."""

    real: bool
    damped: bool
    samples: int  # that are observed
    tol: float  # of the last refinement
    max_iter: int

    subject: ClassVar[str] = "mode"  # what the caveats call a component,
    frequency_name: ClassVar[str] = "Frequency"  # and its frequency
    proof_obstacle: ClassVar[str] = "with this model"  # why the certificate does not apply; empty if it does
    fits_channels_apart: ClassVar[bool] = False  # it takes a record with `channel_weights`

    @classmethod
    @abstractmethod
    def each(cls, plan: Plan, record: Record) -> Sequence[Self]:
        """One for each series of the record."""

    @abstractmethod
    def parameters(self, fit: Fit | None, keep: Sequence[Component] | None = None) -> Any:
        """The start that gives this fit again, or these of its components. That of no fit has none."""

    @abstractmethod
    def refine(self, starts: Iterable[Any], tol: float, steps: int, whiten: Map | None = None) -> Search[list[Fit]]:
        """The least-squares fits that descents from these starts reach, without those that are degenerate."""

    @abstractmethod
    def propose(self, fit: Fit, residual: Array) -> Search[Proposal]:
        """From the fit's ``residual (C, n)``, which may have been whitened."""

    @abstractmethod
    def extend(
        self, fit: Fit, proposals: Sequence[Proposal], top: int, tol: float, whiten: Map | None
    ) -> Search[list[Fit]]:
        """The best fits with one more component, of a rank up to ``top``."""

    @abstractmethod
    def components(self, fit: Fit) -> list[Component]:
        """All those of the fit."""

    @abstractmethod
    def threshold(self, channels: float) -> float:
        """The fall in deviance that an oscillating component must bring, in so many independent channels."""

    @abstractmethod
    def unknowns(self, component: Component | None = None) -> float:
        """The samples of each channel that a component takes; by default, one that oscillates."""

    @property
    def cycle_rank(self) -> int:
        """The rank of one oscillating component."""
        return 2 if self.real else 1

    @property
    def is_well_observed(self) -> bool:
        """Whether the samples nearly fill an even grid, so that the periodogram's highest peak is no alias."""
        return False

    @property
    def exponent_unknowns(self) -> float:
        """The samples of each channel that the fit takes from the noise at each of its exponents."""
        return 1.0

    def rank_of(self, component: Component) -> int:
        return min(len(component), self.cycle_rank)

    def rounding(self, fit: Fit) -> float:
        """A misfit that is rounding alone, beyond what the record itself shows."""
        return 0.0

    def on(self, record: Record, row: int) -> Self:
        """The model for the same series in another record, which has other values or known columns."""
        return self

    @classmethod
    def takes_mean(cls, plan: Plan) -> bool:
        """Whether one of the plan's given rank is for a constant."""
        return False

    @property
    def may_whiten(self) -> bool:
        """Whether `refine` takes a filter."""
        return True

    @staticmethod
    def synthesise(record: Record, fits: Sequence[Fit]) -> Array:
        """The signals ``(B, C, n)`` of fits of one size."""
        return record.model(np.array([fit.exponents for fit in fits]), np.array([fit.coefficients for fit in fits]))

    def thresholds(self, fit: Fit, components: list[Component], channels: float) -> list[float]:
        return [self.threshold(channels)] * len(components)

    def isolated(self, fit: Fit, components: list[Component]) -> list[bool]:
        """Which components are narrow lines, clear of the others and of the ends of the band."""
        return [False] * len(components)

    def simplifies(self, fit: Fit, component: Component) -> bool:
        """Whether `without` offers a simpler component in the place of this one."""
        return False

    def without(self, fit: Fit, components: list[Component], gone: Component) -> list[Any]:
        """The starts to try in place of a fit with this component."""
        return [self.parameters(fit, [component for component in components if component != gone])]

    def first_guess(self, empty: Fit, top: int) -> Search[list[Fit]]:
        """A fit of all the components that are plain to see, if there are any."""
        return at_once([])

    def doubled(self, fit: Fit, count: int) -> Search[list[Fit]]:
        """A rough fit with up to ``count`` more components at once."""
        return at_once([])

    def afresh(self, rank: int) -> Search[list[Fit]]:
        """A fit of this rank that owes nothing to a stepwise search."""
        return at_once([])

    def rearranged(self, fit: Fit, doubtful: list[Component]) -> Search[list[Fit]]:
        """Fits that may place these components better."""
        return at_once([])

    def with_line(self, fit: Fit, turns: float) -> Any:
        """The start with a further component at this Im θ, if the model can mark a line that wanders."""
        return None

    def empty(self) -> Search[Fit]:
        for fit in (yield from self.refine([self.parameters(None)], self.tol, 0)):
            return fit
        raise np.linalg.LinAlgError("The known columns are dependent on these samples.")

    def finish(self, fit: Fit) -> Search[Fit]:
        """Refine in full, by plain least squares."""
        return next(iter((yield from self.refine([self.parameters(fit)], self.tol, self.max_iter))), fit)

    def search(self, rank: int, starts: Sequence[Any] = ()) -> Search[Fit]:
        """The best fit found of at most this rank. ``starts`` are tried too."""
        fit = yield from self.empty()
        while fit.rank < rank and not fit.exact:
            proposal = yield from self.propose(fit, (yield from self.residual(fit)))
            grown = yield from self.extend(fit, [proposal], rank, self.tol, None)
            if not grown:
                break
            fit = best(grown)
        return best([fit, *(yield from self.refine(starts, self.tol, self.max_iter))])

    def residual(self, fit: Fit) -> Search[Array]:
        return (yield [Job(_residuals, len(fit.exponents), (self.synthesise,), fit)])[0]

    def preferred(self, record: Record, row: int, estimate: Estimate, lengths: Array) -> Estimate:
        """Among the fits that a series' samples cannot tell from this one, that which is reported."""
        return estimate

    def errors(self, record: Record, fit: Fit, exponents: Array, residual: Array, reading: Reading) -> Errors:
        """Those of fits like this one. The ``exponents (B, K, d)`` of the known modes come first."""
        return standard_errors(record, exponents, len(fit.exponents), residual, reading)

    def series(self, fit: Fit) -> tuple[Array, Array] | None:
        """For each exponent, which multiple it is, and Im θ of its fundamental; None if modes stand alone."""
        return None

    def rival(self, record: Record, row: int, estimate: Estimate, residual: Array, limited: bool) -> Alias | None:
        """Another frequency for a component, that the data cannot reject. ``limited`` keeps it within the band."""
        return None

    def remarks(self, record: Record, row: int, estimate: Estimate, show: Show) -> list[str]:
        """The caveats that only this kind of model can have."""
        return []


def _residuals(record: Record, fits: Sequence[Fit], synthesise: Callable[..., Array]) -> Array:
    return record.values - synthesise(record, fits)
