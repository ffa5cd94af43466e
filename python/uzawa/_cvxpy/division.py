"""Gives each cost, row and cone of a program to its agents, and each parameter to its holders."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cvxpy.constraints import Equality, Inequality, NonNeg

from .assemble import Assembly
from .bounds import Bounds
from .forms import ONE, Coefficient, Form, Ints, add, columns
from .partition import NOBODY
from .program import Cone, Curve, Function, Row, Stated


@dataclass
class DividedRow:
    """The terms, together with the owner's constant, are at most 0 or equal to 0."""

    row: Row
    terms: dict[int, Function]
    constant: Coefficient
    owner: int | None
    """None leaves the choice to the solver."""
    spans: bool
    """Whether a curve in it has several agents."""

    @property
    def is_local(self) -> bool:
        stated = self.row.origin.stated
        has_several = stated is not None and bool(stated.other_owners)
        is_within = set(self.terms) <= {self.owner} and not self.spans
        return self.owner is not None and is_within and not has_several

    @property
    def has_price(self) -> bool:
        """Whether its owner keeps a multiplier for it, as it does for a row with no variables."""
        return not self.is_local or not columns(self.row.function.forms())


class Division:
    def __init__(
        self,
        assembly: Assembly,
        bounds: Bounds,
        agents: list[int],
        holders: Ints,
        defaults: list[int],
    ) -> None:
        """`agents` is by column, `holders` by input, and `defaults` has an agent for each piece."""
        program = assembly.program
        self._agents, self._holders, self._defaults = agents, holders.tolist(), defaults
        self._parameters = assembly.parameters
        self._leaf_of = assembly.parameters.places(range(assembly.parameters.size)).tolist()
        self.columns: dict[int, list[int]] = defaultdict(list)
        self.inputs: dict[int, set[int]] = defaultdict(set)
        self.costs: dict[int, Function] = defaultdict(Function)
        self.shared_costs: dict[int, Function] = defaultdict(Function)
        """The curves that have several agents, by the one whose parameters they use."""
        self.spanning: list[list[list[int]]] = []
        """The columns in the arguments of each curve or cone that has several agents."""
        self.cones = [(cone, self._agent_of_cone(cone)) for cone in program.cones]

        for cost, default in zip(program.costs, defaults):
            # A quadratic form is convex only as a whole.
            products = (curve for curve in cost.curves if curve.function == "product")
            is_whole = any(self._note_span(curve.arguments) for curve in products)
            for agent, part in self._terms(cost, default).items():
                add(self.costs[agent].linear, part.linear, {ONE: 1.0})
                for curve in part.curves:
                    if is_whole and curve.function != "log":
                        self.shared_costs[default].curves.append(curve)
                    else:
                        is_shared = self._note_span(curve.arguments)
                        (self.shared_costs if is_shared else self.costs)[agent].curves.append(curve)
        self.rows = [self._divide(row) for row in program.rows]
        for agent, cost in (*self.costs.items(), *self.shared_costs.items()):
            self._note_function(agent, cost)
        for cone, agent in self.cones:
            self._note_span(cone.arguments)
            self._note_forms(agent, cone.arguments)
        for bound in (*bounds.lower.values(), *bounds.upper.values()):
            self._note(agents[bound.column], [bound.limit])

        # A parameter that is only added to something follows the agents that use it otherwise.
        self._users: dict[int, set[int]] = defaultdict(set)
        self._leaf_users: dict[int, set[int]] = defaultdict(set)
        for agent, inputs in self.inputs.items():
            for index in inputs:
                self._users[index].add(agent)
                self._leaf_users[self._leaf_of[index]].add(agent)
        for divided in self.rows:
            if divided.row.origin.stated is not None and not _is_private(divided):
                self._share_constant(divided, divided.row.origin.stated)
        for cost, default in zip(program.costs, defaults):
            for index, weight in cost.linear.get(ONE, {}).items():
                agent = self._holder(index, default)
                add(self.costs[agent].linear, {ONE: {index: weight}}, {ONE: 1.0})
                self._note(agent, [{index: weight}])

        forms = [form for row in program.rows for form in row.function.forms()]
        forms += [form for cost in program.costs for form in cost.forms()]
        forms += [form for cone in program.cones for form in cone.arguments]
        live = {*columns(forms), *bounds.lower, *bounds.upper}
        for column, agent in enumerate(agents):
            if column in live or (column < program.first_hidden and agent != NOBODY):
                self.columns[agent].append(column)

    def _agent_of(self, forms: Iterable[Form], default: int) -> int:
        return next((self._agents[each] for form in forms for each in form if each != ONE), default)

    def _note_span(self, forms: list[Form]) -> bool:
        """Lists these arguments as `spanning` if they are, and says so."""
        spans = len({self._agents[column] for column in columns(forms)}) > 1
        self.spanning += [[sorted(form) for form in forms]] if spans else []
        return spans

    def _agent_of_cone(self, cone: Cone) -> int:
        return self._agent_of(cone.arguments, self._defaults[cone.origin.piece])

    def _terms(self, function: Function, default: int) -> dict[int, Function]:
        """Each agent's part of a function, without the constant."""
        terms: dict[int, Function] = defaultdict(Function)
        for column, coefficient in function.linear.items():
            if column != ONE:
                terms[self._agents[column]].linear[column] = coefficient
        loose: list[Curve] = []
        for curve in function.curves:
            agent = self._agent_of(curve.arguments, NOBODY)
            (loose if agent == NOBODY else terms[agent].curves).append(curve)
        if loose:
            terms[default].curves.extend(loose)
        return terms

    def _divide(self, row: Row) -> DividedRow:
        stated = row.origin.stated
        owner = None if stated is None else stated.owner
        first = self._agent_of(row.function.forms(), self._defaults[row.origin.piece])
        terms = self._terms(row.function, first if owner is None else owner)
        spans = sum(self._note_span(curve.arguments) for curve in row.function.curves) > 0
        divided = DividedRow(row, terms, dict(row.function.linear.get(ONE, {})), owner, spans)
        for agent, term in terms.items():
            self._note_function(agent, term)
        if _is_private(divided):
            divided.owner = first
            self._note(first, [divided.constant])
        return divided

    def _share_constant(self, divided: DividedRow, stated: Stated) -> None:
        """Moves a parameter that one agent adds, such as its base load, into that agent's term."""
        inputs = [index for index in divided.constant if index != ONE]
        on_right = _right_side(stated.constraint) if inputs else set()
        right = [i for i in inputs if self._parameters.leaves[self._leaf_of[i]].id in on_right]
        if divided.owner is None and (inputs or len(divided.terms) < 2):
            choices = [*(self._holders[index] for index in right), *sorted(divided.terms)]
            default = self._defaults[divided.row.origin.piece]
            divided.owner = next((agent for agent in choices if agent != NOBODY), default)
        if divided.owner is None:
            return
        for index in inputs:
            agent = divided.owner if index in right else self._holder(index, NOBODY)
            if agent != NOBODY and index not in right:
                weight = divided.constant.pop(index)
                divided.terms[agent].linear.setdefault(ONE, {})[index] = weight
            self.inputs[divided.owner if agent == NOBODY else agent].add(index)
        for other in stated.other_owners:
            self._note(other, [divided.constant])

    def _holder(self, index: int, default: int) -> int:
        if index == ONE:
            return default
        if self._holders[index] != NOBODY:
            return int(self._holders[index])
        users = self._users.get(index) or self._leaf_users[self._leaf_of[index]]
        return next(iter(users)) if len(users) == 1 else default

    def _note_function(self, agent: int, function: Function) -> None:
        self._note_forms(agent, function.forms())
        self._note(agent, (curve.weight for curve in function.curves))

    def _note_forms(self, agent: int, forms: Iterable[Form]) -> None:
        for form in forms:
            for column, coefficient in form.items():
                self._note(agent if column == ONE else self._agents[column], [coefficient])

    def _note(self, agent: int, coefficients: Iterable[Coefficient]) -> None:
        inputs = self.inputs[agent]
        inputs.update(*coefficients)
        inputs.discard(ONE)


def is_reversed(constraint: Any) -> bool:
    """Whether a constraint is written the other way round, so that its variables are on the left.

    CVXPY keeps an inequality with its lesser side first, however it was written.
    """
    if isinstance(constraint, (Equality, Inequality)):
        return not constraint.args[0].variables()
    return isinstance(constraint, NonNeg)


def _is_private(divided: DividedRow) -> bool:
    stated = divided.row.origin.stated
    return stated is None or (not stated.is_coupling and len(divided.terms) < 2)


def _right_side(constraint: Any) -> set[int]:
    """The ids of the parameters on a side that has no variables."""
    sides = (side for side in constraint.args if not side.variables())
    return {parameter.id for side in sides for parameter in side.parameters()}
