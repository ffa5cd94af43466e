"""A whole network as one conic program, before it is divided among its agents."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from .forms import Coefficient, Form


@dataclass(eq=False)
class Stated:
    """A constraint as the user wrote it."""

    constraint: Any
    name: str
    is_coupling: bool = False
    """Whether it was added as a coupling. Its rows then stay rows, whatever they hold."""
    owner: int | None = None
    other_owners: list[int] = field(default_factory=list)
    guarded: Any = None
    """A flag for each row, in the constraint's shape, or None for the default."""
    margin: Any = None
    fallbacks: dict[int, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Curve:
    """A weight times the square, the logarithm or the product of its arguments."""

    function: Literal["square", "log", "product"]
    weight: Coefficient
    arguments: list[Form]


@dataclass(eq=False)
class Function:
    """A convex function."""

    linear: Form = field(default_factory=dict)
    curves: list[Curve] = field(default_factory=list)

    def forms(self) -> Iterator[Form]:
        yield self.linear
        for curve in self.curves:
            yield from curve.arguments


@dataclass(eq=False)
class Origin:
    """Where a row or a cone comes from."""

    piece: int
    stated: Stated | None = None
    """None for one that CVXPY made, to express a function or an attribute."""
    index: tuple[int, ...] = ()


@dataclass(eq=False)
class Row:
    """A function that is at most 0, or equal to 0."""

    function: Function
    is_equality: bool
    origin: Origin
    dual: int
    """Its place among the program's duals."""

    @property
    def may_be_guarded(self) -> bool:
        stated = self.origin.stated
        if stated is None or self.is_equality:
            return False
        return stated.guarded is None or bool(stated.guarded[self.origin.index])


@dataclass(eq=False)
class Cone:
    """Forms that lie in a cone. The kinds are those of a problem file."""

    kind: Literal["second_order", "exponential", "power"]
    arguments: list[Form]
    origin: Origin
    duals: list[int]
    exponent: float | None = None


@dataclass(eq=False)
class Program:
    """Columns below `first_hidden` are the user's variables. CVXPY made the rest."""

    first_hidden: int
    hidden: list[tuple[int, int]] = field(default_factory=list)
    """For each hidden column, the first column of its vector and its place in that."""
    optimised_over: set[int] = field(default_factory=set)
    """The hidden columns of a `partial_optimize`. CVXPY reads their values, so they all stay."""
    costs: list[Function] = field(default_factory=list)
    """One for each piece."""
    rows: list[Row] = field(default_factory=list)
    cones: list[Cone] = field(default_factory=list)
    dual_count: int = 0

    @property
    def size(self) -> int:
        return self.first_hidden + len(self.hidden)

    def add_hidden(self, count: int) -> int:
        """Adds a hidden vector, and returns its first column."""
        first = self.size
        self.hidden.extend((first, place) for place in range(count))
        return first

    def add_duals(self, count: int) -> int:
        self.dual_count += count
        return self.dual_count - count
