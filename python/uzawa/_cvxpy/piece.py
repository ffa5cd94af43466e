"""One compilation by CVXPY: conic data as an affine function of the parameters."""

import copy
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.reductions.cvx_attr2constr import CvxAttr2Constr

from .._native import ModelError
from .forms import ONE, Floats, Ints
from .leaves import dense_value, stored_elements
from .restatement import restatements
from .source import Source
from .wording import quote

# From 1.10 on, CVXPY's own choice may be a backend that gives no tensors.
_BACKEND = "COO" if hasattr(cp.settings, "DIFFENGINE_CANON_BACKEND") else None


class Entries(NamedTuple):
    """A sparse matrix whose entries are sums of weights times inputs."""

    rows: Ints
    columns: Ints
    inputs: Ints
    weights: Floats

    def with_numbers(self, numbers: Floats, is_number: Any) -> "Entries":
        """The same, where those inputs that `is_number` marks have become these `numbers`."""
        marked = is_number[self.inputs]
        if not marked.any():
            return self
        weights = np.where(marked, self.weights * numbers[self.inputs], self.weights)
        places = np.array([self.rows, self.columns, np.where(marked, ONE, self.inputs)])
        order = np.lexsort(places)
        places = places[:, order]
        starts = np.flatnonzero(np.append(True, (places[:, 1:] != places[:, :-1]).any(axis=0)))
        sums = np.add.reduceat(weights[order], starts)
        rows, columns, inputs = places[:, starts[sums != 0]]
        return Entries(rows, columns, inputs, sums[sums != 0])


class Block(NamedTuple):
    """Consecutive columns or inputs, and the user's leaf and its elements that they stand for."""

    start: int
    size: int
    leaf: Any
    """None for a variable that CVXPY made."""
    elements: Ints


class Piece:
    """Minimises x'Px/2 + q'[x, 1] such that A[x, 1] lies in the cones of `dims`.

    Columns and inputs are numbered as CVXPY has them, except that the last of each is `ONE`.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        for parameter in source.parameters:
            dense_value(parameter)
        data = self._compile()
        compiled = data["param_prob"]
        linear = getattr(compiled, "q", getattr(compiled, "c", None))
        if linear is None:
            raise _unreadable()
        self.dims = data["dims"]
        self.size = int(compiled.x.size)
        self.height = int(data["b"].size)
        self.variables = list(self._variable_blocks(compiled))
        self.parameters = list(self._parameter_blocks(compiled))
        self.constraints = list(compiled.constraints)
        self.input_count = sum(block.size for block in self.parameters)
        self.a = self._entries(compiled.A, self.height)
        self.q = self._entries(linear, 1)
        self.p = self._entries(compiled.P, self.size)
        self._confirm(data)
        self._variable_ids: dict[int, int] = {}

    def for_source(self, source: Source, leaves: dict[int, Any]) -> "Piece":
        """The piece of a problem that has these `leaves` in place of those with these ids.

        A constant may take the place of a parameter.
        """
        piece, numbers = copy.copy(self), np.zeros(self.input_count + 1)
        piece.source, piece.parameters, is_number = source, [], numbers != 0
        for block in self.parameters:
            leaf, span = leaves[block.leaf.id], slice(block.start, block.start + block.size)
            if isinstance(leaf, cp.Constant):
                numbers[span], is_number[span] = np.ravel(leaf.value)[block.elements], True
            else:
                dense_value(leaf)
                piece.parameters.append(block._replace(leaf=leaf))
        piece.a, piece.q, piece.p = (
            each.with_numbers(numbers, is_number) for each in (self.a, self.q, self.p)
        )
        piece.variables = [
            block if block.leaf is None else block._replace(leaf=leaves[block.leaf.id])
            for block in self.variables
        ]
        piece._variable_ids = {each.id: leaves[each.id].id for each in self.source.variables}
        own = zip(source.stated, self.constraint_ids.values(), strict=True)
        piece.constraint_ids = {stated.constraint.id: compiled for stated, compiled in own}
        return piece

    def is_current(self) -> bool:
        return self._restatement.is_current()

    def invert(self, point: Floats, duals: Floats) -> tuple[dict[int, Any], dict[int, Any]]:
        """Values and duals by the ids of the user's variables and constraints, in their shapes."""
        raw = SimpleNamespace(
            status="Solved", x=point, z=duals, obj_val=0.0, solve_time=0.0, iterations=0
        )
        solution = self._chain.invert(raw, self._inverse)
        found = solution.dual_vars
        by_user = {user: found[own] for user, own in self.constraint_ids.items() if own in found}
        values = solution.primal_vars.items()
        return {self._variable_ids.get(own, own): value for own, value in values}, by_user

    def _compile(self) -> Any:
        try:
            for restatement in restatements(self.source):
                try:
                    data, self._chain, self._inverse = restatement.problem.get_problem_data(
                        cp.CLARABEL,
                        canon_backend=_BACKEND,
                        solver_opts={},
                        enforce_dpp=not restatement.is_last,
                        ignore_dpp=restatement.is_last,
                    )
                    break
                except cp.error.DPPError:
                    continue
        except (ModelError, MemoryError):
            raise
        except Exception as error:
            # CVXPY raises errors of every type for models that it cannot compile.
            name = self.source.agent_name
            what = "the problem" if name is None else f'the problem of agent "{name}"'
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            raise ModelError(f"CVXPY cannot compile {what}: {cause}") from error
        self._restatement, self.frozen = restatement, restatement.frozen
        pairs = zip(self.source.stated, restatement.problem.constraints, strict=True)
        self.constraint_ids = {stated.constraint.id: own.id for stated, own in pairs}
        return data

    def _variable_blocks(self, compiled: Any) -> Iterator[Block]:
        # A variable with attributes has been replaced by a plain one, which may be smaller.
        replaced: dict[int, Any] = {}
        for reduction, inverse in zip(self._chain.reductions, self._inverse):
            if isinstance(reduction, CvxAttr2Constr) and inverse:
                replaced = inverse[0]
        users = {replaced.get(leaf.id, leaf).id: leaf for leaf in self.source.problem.variables()}
        for variable in compiled.variables:
            leaf = users.pop(variable.id, None)
            yield _block(compiled.var_id_to_col[variable.id], variable.size, leaf)
        for leaf in users.values():
            if leaf.size:
                raise ModelError(
                    f"CVXPY's compilation has no place for the variable {quote(leaf)};"
                    " remove it from the expressions that do not depend on it"
                )

    def _parameter_blocks(self, compiled: Any) -> Iterator[Block]:
        replaced: dict[int, list[int]] = getattr(self._chain, "compose_param_id_map", dict)()
        users = {replaced.get(leaf.id, [leaf.id])[0]: leaf for leaf in self.source.parameters}
        for parameter in compiled.parameters:
            # One that is not in the problem's own list is in a variable's bounds.
            leaf = users.get(parameter.id, parameter)
            yield _block(compiled.param_id_to_col[parameter.id], parameter.size, leaf)

    def _entries(self, tensor: Any, height: int) -> Entries:
        """Unfolds a tensor, which has a column for each input and a matrix down each column."""
        entries = scipy.sparse.coo_matrix((1, 1) if tensor is None else tensor)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        columns, rows = np.divmod(entries.row.astype(np.int64), max(height, 1))
        inputs = entries.col.astype(np.int64)
        columns[columns == self.size] = ONE
        inputs[inputs == self.input_count] = ONE
        return Entries(rows, columns, inputs, entries.data.astype(float))

    def _confirm(self, data: Any) -> None:
        """Checks this reading of the tensors against the data that CVXPY would give a solver."""
        inputs = np.ones(self.input_count + 1)
        for block in self.parameters:
            values = dense_value(block.leaf).ravel()[block.elements]
            inputs[block.start : block.start + block.size] = values
        probe = np.append(2.0 + np.sin(np.arange(self.size)), 1.0)
        point = probe[:-1]
        checks = [
            (self.a, probe, data["b"] - data["A"] @ point),
            (self.q, np.append(point, 0.0), np.array([data["c"] @ point])),
            (self.p, probe, data["P"] @ point if "P" in data else np.zeros(self.size)),
        ]
        for entries, at, expected in checks:
            with np.errstate(invalid="ignore"):
                summands = entries.weights * inputs[entries.inputs] * at[entries.columns]
                found = np.bincount(entries.rows, summands, expected.size)
                sizes = np.bincount(entries.rows, np.abs(summands), expected.size)
                if np.any(np.abs(found - expected) > 1e-9 * sizes):
                    raise _unreadable()


def _unreadable() -> ModelError:
    return ModelError(
        f"CVXPY {cp.__version__} compiles this model to data that uzawa cannot read;"
        " install a version that the manual lists"
    )


def _block(start: int, size: int, leaf: Any) -> Block:
    elements = np.arange(size) if leaf is None else stored_elements(leaf, size)
    return Block(int(start), int(size), leaf, elements)
