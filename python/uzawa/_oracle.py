"""The base class of agents that are written in Python."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from ._values import Array


class Oracle(ABC):
    """One agent's private share of a problem: a convex cost, a convex domain, and its terms.

    A term is what the agent adds to the left side of a shared constraint. It is convex under
    `at_most`, concave under `at_least` and affine under `equals`. Give `variables`, `constraints`
    and the first three methods. The rest is optional.

    A verdict trusts the oracle, so test it with `Model.check_oracle`. It must not change during a
    run: give a controller a new one instead. Any exception but `Infeasible`, `Unbounded` and
    `Inconclusive` ends the run, and is raised to its caller.
    """

    #: The names of the variables, or their number, which names them `x[0]`, `x[1]` and so on.
    variables: int | Sequence[str]
    #: The constraint of each term. `"feeder"` may stand for `"feeder[0]"`, `"feeder[1]"` and so on.
    constraints: Sequence[str]
    #: The cost less half of this times `x @ x` is convex. If positive, it makes `solved` a proof.
    strong_convexity: float = 0.0
    #: A Lipschitz constant of the vector of terms, for the methods "paper" and "sync".
    lipschitz: float | None = None
    #: The typical slope of each term (a row) along each variable. Give it for curved terms.
    magnitudes: ArrayLike | None = None
    #: By guarded constraint, the value of the term that is allowed once a lease has run out.
    fallbacks: Mapping[str, float] | None = None
    #: Whether calls can take seconds, so that other agents and the network should not wait.
    blocking: bool = False

    @abstractmethod
    def minimise(self, prices: Array, weights: Array, centre: Array) -> ArrayLike:
        """The x in the domain with the least `cost(x) + prices @ terms(x) + proximal`.

        The proximal term is `weights @ (x - centre) ** 2 / 2`. Prices are at least 0 under
        `at_most`, and at most 0 under `at_least`. Prices and weights can be 1e15 times as large as
        usual, and a weight can be 0.
        """

    @abstractmethod
    def cost(self, x: Array) -> float:
        """The cost, at a point that `minimise` has returned."""

    @abstractmethod
    def terms(self, x: Array) -> ArrayLike:
        """Each term. Without `magnitudes`, this is also called outside the domain."""

    def lower_bound(self, prices: Array) -> float | None:
        """The least of `cost(x) + prices @ terms(x)` on the domain. It makes `solved` a proof.

        It may be `-inf`, or too low, but never too high.
        """
        return None

    def infimum(self, prices: Array) -> float | None:
        """The same without the cost. It lets a run end as `infeasible`, and not as `diverged`."""
        return None

    def recheck(self, x: Array) -> float:
        """The relative error of the last `minimise`. It keeps an iterative solver's poor point out."""
        return 0.0

    def clamp(self, x: Array) -> ArrayLike:
        """`x` within the variables' own bounds. A controller holds it there if the domain is empty."""
        return x


class Infeasible(Exception):
    """Raise it in `minimise` if the domain is proven empty. That becomes the verdict."""


class Unbounded(Exception):
    """Raise it in `minimise` if there is no least value, because the cost falls for ever."""


class Inconclusive(Exception):
    """Raise it in `minimise` if a solver gave up. If that keeps happening, the run is `stalled`."""


class Flaw(AssertionError):
    """`Model.check_oracle` has found a counterexample to an oracle's contract."""
