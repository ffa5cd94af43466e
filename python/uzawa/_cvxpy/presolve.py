"""Removes the hidden variables that a problem file does not need.

CVXPY writes `sum_squares(x - 4)` with a variable t and rows t == x - 4, and `square(x) <= 1` with
a variable and a cone. A formula says both directly, so that the agent may have a closed form.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from .forms import ONE, Coefficient, Form, add, columns, is_numeric, number, product, times
from .program import Cone, Curve, Function, Program, Row


class Presolver:
    def __init__(self, program: Program, sign_of: Callable[[int], int]) -> None:
        """`sign_of` gives the sign that an input is declared to have, or else 0."""
        self._program = program
        self._sign_of = sign_of
        self._uses: dict[int, dict[int, Form]] = defaultdict(dict)
        # By the identity of its linear part, each function of which less is never worse.
        self._monotone = {id(cost.linear): cost for cost in program.costs}
        self._costs = {id(form) for cost in program.costs for form in cost.forms()}
        for cost in program.costs:
            self._enter(cost.forms())
        for row in program.rows:
            self._enter(row.function.forms())
            if not row.is_equality:
                self._monotone[id(row.function.linear)] = row.function
        for cone in program.cones:
            self._enter(cone.arguments)

    def simplify(self) -> None:
        """Makes the substitutions that leave the program no denser."""
        rows = [row for row in self._program.rows if row.is_equality]
        counts = Counter(columns(row.function.linear for row in rows))

        def is_only_a_name(row: Row, column: int) -> bool:
            definition = row.function.linear
            if len(columns([definition])) <= 2:
                return True
            others = (use for use in self._uses[column] if use != id(definition))
            return counts[column] == 1 and all(use in self._costs for use in others)

        self.eliminate(is_only_a_name)
        self._program.cones = [cone for cone in self._program.cones if not self._lift(cone)]

    def eliminate(self, is_wanted: Callable[[Row, int], bool]) -> None:
        """Solves each equality that CVXPY made for a hidden column, if one is wanted."""
        self._program.rows = [row for row in self._program.rows if not self._solve(row, is_wanted)]

    def _solve(self, row: Row, is_wanted: Callable[[Row, int], bool]) -> bool:
        if not row.is_equality or row.origin.stated is not None:
            return False
        definition = row.function.linear
        for column in self._hidden(definition):
            pivot = number(definition[column])
            if pivot is None or not is_wanted(row, column):
                continue
            uses = [use for use in self._uses[column].values() if use is not definition]
            value = times(definition, -1.0 / pivot)
            del value[column]
            if self._can_replace(column, uses, value):
                self._leave([definition])
                self._replace(column, uses, value)
                return True
        return False

    def _lift(self, cone: Cone) -> bool:
        """Replaces a cone that bounds one hidden variable by the curve that it stands for."""
        if cone.origin.stated is not None:
            return False
        found = _as_squares(cone) or _as_logarithm(cone)
        if found is None:
            return False
        # The cone says that the curves sum to at most `above`.
        above, curves = found
        inside = set(columns(form for curve in curves for form in curve.arguments))
        own = {id(form) for form in cone.arguments}
        for column in self._hidden(above):
            pivot = number(above[column])
            if pivot is None or column in inside:
                continue
            uses = [use for key, use in self._uses[column].items() if key not in own]
            value = times(above, -1.0 / pivot)
            del value[column]
            if not uses or not self._can_replace(column, uses, value):
                continue
            # A logarithm needs bounds in a row. With a weight of 0, it would lose its domain.
            if cone.kind == "exponential" and not all(
                id(use) in self._costs and number(use[column]) for use in uses
            ):
                continue
            # The variable may go to its bound only if every other use of it pushes it there.
            if all(id(use) in self._monotone and self._agrees(use[column], pivot) for use in uses):
                self._leave(cone.arguments)
                for use in uses:
                    self._add_curves(self._monotone[id(use)], curves, use[column], 1.0 / pivot)
                self._replace(column, uses, value)
                return True
        return False

    def _add_curves(
        self, function: Function, curves: list[Curve], weight: Coefficient, factor: float
    ) -> None:
        for curve in curves:
            arguments = [times(form, 1.0) for form in curve.arguments]
            scale = product(curve.weight, {ONE: factor})
            function.curves.append(Curve(curve.function, product(scale, weight), arguments))
            self._enter(arguments)

    def _agrees(self, coefficient: Coefficient, pivot: float) -> bool:
        """Whether the coefficient has the pivot's sign, whatever the parameters are."""
        return all(
            weight * pivot * (1 if index == ONE else self._sign_of(index)) > 0
            for index, weight in coefficient.items()
        )

    @staticmethod
    def _can_replace(column: int, uses: list[Form], value: Form) -> bool:
        return is_numeric(value) or all(number(use[column]) is not None for use in uses)

    def _replace(self, column: int, uses: list[Form], value: Form) -> None:
        hidden = self._hidden(value)
        for use in uses:
            add(use, value, use.pop(column))
            for other in hidden:
                if other in use:
                    self._uses[other][id(use)] = use
                else:
                    self._uses[other].pop(id(use), None)
        del self._uses[column]

    def _hidden(self, form: Form) -> list[int]:
        """The columns that may be removed."""
        first, kept = self._program.first_hidden, self._program.optimised_over
        return [column for column in form if column >= first and column not in kept]

    def _enter(self, forms: Iterable[Form]) -> None:
        for form in forms:
            for column in self._hidden(form):
                self._uses[column][id(form)] = form

    def _leave(self, forms: Iterable[Form]) -> None:
        for form in forms:
            for column in self._hidden(form):
                del self._uses[column][id(form)]


def _constant(form: Form) -> float | None:
    return None if columns([form]) else number(form.get(ONE, {}))


def _as_squares(cone: Cone) -> tuple[Form, list[Curve]] | None:
    """If u + v is a number c > 0, the cone |(v, w)| <= u says that |w|^2 / c <= u - v."""
    if cone.kind != "second_order" or len(cone.arguments) < 3:
        return None
    u, v, *rest = cone.arguments
    for sign in (1.0, -1.0):
        total, difference = times(u, 1.0), times(u, 1.0)
        add(total, v, {ONE: sign})
        add(difference, v, {ONE: -sign})
        constant = _constant(total)
        if constant is not None and constant > 0:
            # CVXPY doubles the arguments.
            return difference, [Curve("square", {ONE: 4 / constant}, [times(w, 0.5)]) for w in rest]
    return None


def _as_logarithm(cone: Cone) -> tuple[Form, list[Curve]] | None:
    """The exponential cone of (x, 1, z) says that -log(z) <= -x."""
    if cone.kind != "exponential":
        return None
    x, y, z = cone.arguments
    if _constant(y) != 1.0 or not columns([z]):
        return None
    return times(x, -1.0), [Curve("log", {ONE: -1.0}, [z])]
