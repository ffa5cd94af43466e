"""What CVXPY compiles in one call, and the refusal of what no agent can solve."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import PSD, Equality, FiniteSet, Zero
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms import indicator

from .._native import ModelError
from .program import Stated
from .trees import all_parameters, distinct, free_variables, inside_out
from .wording import quote

NO_PSD = (
    "needs a positive semidefinite cone. Agents can have quadratic, second-order, exponential and"
    " power cones; restate it with those, or write this agent as an oracle"
)


@dataclass(eq=False)
class Source:
    """An agent's problem, or the couplings, or a whole problem that is yet to be divided."""

    problem: Any
    stated: list[Stated]
    agent: int | None = None
    agent_name: str | None = None
    fixed: list[tuple[Any, str]] = field(default_factory=list)
    """Parameters to compile as constants, whatever the DPP rules allow, each with the cause."""

    @cached_property
    def variables(self) -> list[Any]:
        return free_variables(self.problem)

    @cached_property
    def parameters(self) -> list[Any]:
        return all_parameters(self.problem)

    @cached_property
    def has_indicator(self) -> bool:
        """Whether it has constraints that CVXPY compiles as if it had made them itself."""
        return any(isinstance(part, indicator) for part in inside_out(self.problem))

    def parts(self) -> Iterator[tuple[str, Any]]:
        """The terms of the cost and the constraints, each after the words that place it."""
        prefix = "" if self.agent_name is None else f'agent "{self.agent_name}", '
        for term in terms(self.problem.objective.expr):
            yield f"{prefix}the cost", term
        for stated in self.stated:
            yield f'constraint "{stated.name}"', stated.constraint

    def curved_parameters(self) -> list[Any]:
        """The parameters in curves that hold no variable, such as `abs(p)`."""
        parts = (part for _, whole in self.parts() for part in inside_out(whole))
        curves = (part for part in parts if is_curve(part) and part.is_constant())
        return distinct(leaf for curve in curves for leaf in curve.parameters())

    def check(self) -> None:
        """Raises an error that names the first part which is not convex, real and continuous."""
        for place, part in self.parts():
            for inner in (*inside_out(part), *part.parameters()):
                if isinstance(inner, Leaf):
                    _check_leaf(place, inner)
                if isinstance(inner, FiniteSet):
                    _refuse_integers(place, f"{quote(inner)} takes values from a finite set")
                if isinstance(inner, PSD):
                    raise ModelError(f"{place}: {quote(inner)} {NO_PSD}")
            if isinstance(part, cp.Expression):
                self._check_cost(place, part)
            elif not part.is_dcp():
                _refuse_constraint(place, part)

    def _check_cost(self, place: str, term: Any) -> None:
        maximises = isinstance(self.problem.objective, cp.Maximize)
        if term.is_concave() if maximises else term.is_convex():
            return
        _check_rules(place, term)
        found, verb, needed = (
            ("convex", "maximised", "concave") if maximises else ("concave", "minimised", "convex")
        )
        raise ModelError(
            f"{place}: {quote(term)} is {found}, so the problem is not convex if it is {verb};"
            f" check its sign, or replace it with a {needed} function"
        )


def is_curve(part: Any) -> bool:
    return isinstance(part, Atom) and not part.is_atom_affine()


def terms(expression: Any) -> Iterator[Any]:
    if isinstance(expression, AddExpression):
        for argument in expression.args:
            yield from terms(argument)
    else:
        yield expression


def _check_leaf(place: str, leaf: Any) -> None:
    if leaf.is_complex():
        raise ModelError(
            f"{place}: {quote(leaf)} is complex; state its real and imaginary parts separately"
        )
    if isinstance(leaf, cp.Constant):
        value = leaf.value
        if np.isnan(value.data if scipy.sparse.issparse(value) else value).any():
            raise ModelError(f"{place}: the constant {quote(leaf)} holds NaN")
    if not isinstance(leaf, cp.Variable):
        return
    if leaf.attributes["integer"] or leaf.attributes["boolean"]:
        kind = "an integer" if leaf.attributes["integer"] else "a boolean"
        _refuse_integers(place, f"{quote(leaf)} is {kind} variable")
    if leaf.attributes["PSD"] or leaf.attributes["NSD"]:
        raise ModelError(f"{place}: the variable {quote(leaf)} {NO_PSD}")


def _refuse_integers(place: str, cause: str) -> NoReturn:
    raise ModelError(
        f"{place}: {cause}, so the problem is not convex; relax it to a continuous variable with"
        " bounds and round the answer, or fix it as a Parameter"
    )


def _check_rules(place: str, whole: Any) -> None:
    for part in inside_out(whole):
        if isinstance(part, cp.Expression) and not part.is_dcp():
            raise ModelError(
                f"{place}: {quote(part)} is not convex or concave by CVXPY's DCP rules; rewrite it"
                " with CVXPY's atoms, and give any Parameter that multiplies a curve a sign, as"
                " with nonneg=True"
            )


def _refuse_constraint(place: str, constraint: Any) -> NoReturn:
    for argument in constraint.args:
        _check_rules(place, argument)
    if isinstance(constraint, (Equality, Zero)):
        advice = "both sides of an equality must be affine, so relax it to an inequality"
    else:
        advice = "write it as convex <= concave, and give a cone only affine arguments"
    raise ModelError(f"{place}: {quote(constraint)} is not convex; {advice}")
