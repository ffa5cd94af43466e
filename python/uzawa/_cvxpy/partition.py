"""Finds the agent of each hidden variable, from the user's variables that it is tied to."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .forms import Form, Ints, columns
from .presolve import Presolver
from .program import Origin, Program

NOBODY = -1


class Partition:
    """A *tie* is a cone, a curve or a row that CVXPY made: something that one agent must hold.

    Ties that share hidden variables form a *cluster*.
    """

    def __init__(self, program: Program, agents: Ints) -> None:
        """`agents` gives the agent of each of the user's columns."""
        self._program = program
        ties = list(_ties(program))
        self._origins = [origin for origin, _ in ties]
        members = [columns(forms) for _, forms in ties]
        tie = np.repeat(np.arange(len(ties)), [len(member) for member in members])
        column = np.array([each for member in members for each in member], dtype=np.int64)
        hidden = column >= program.first_hidden
        # The graph's nodes are the hidden columns, and then the ties.
        count = len(program.hidden)
        edges = column[hidden] - program.first_hidden, count + tie[hidden]
        shape = (count + len(ties) + 1,) * 2
        graph = scipy.sparse.coo_matrix((np.ones(hidden.sum()), edges), shape=shape)
        clusters, labels = connected_components(graph, directed=False)
        self._hidden_clusters, self._tie_clusters = labels[:count], labels[count:-1]
        self._touched = self._tie_clusters[tie[~hidden]], agents[column[~hidden]]
        self._agents = np.full(clusters, NOBODY, dtype=np.int64)
        self._agents[self._touched[0]] = self._touched[1]
        self._is_mixed = np.zeros(clusters, dtype=bool)
        self._is_mixed[self._touched[0][self._agents[self._touched[0]] != self._touched[1]]] = True
        self._users = agents

    def is_mixed(self, column: int) -> bool:
        """Whether a hidden column is tied to several agents."""
        return bool(self._is_mixed[self._cluster(column)])

    def conflict(self) -> tuple[list[Origin], list[int]] | None:
        """The ties of one cluster that spans agents, and those agents."""
        mixed = np.flatnonzero(self._is_mixed)
        if not mixed.size:
            return None
        origins = [self._origins[tie] for tie in np.flatnonzero(self._tie_clusters == mixed[0])]
        return origins, np.unique(self._touched[1][self._touched[0] == mixed[0]]).tolist()

    def agents(self, defaults: list[int]) -> list[int]:
        """The agent of every column, given one for each piece.

        A cluster with no variable of the user's stands for a function of parameters. It goes to
        the owner of a row that uses it, or else to an agent in that row, or else to its piece's.
        """
        program = self._program

        def settle(form: Form, agent: int) -> None:
            for column in form:
                if column >= program.first_hidden and self._agents[self._cluster(column)] == NOBODY:
                    self._agents[self._cluster(column)] = agent

        if np.any(self._agents[self._hidden_clusters] == NOBODY):
            known = self._by_column()
            for row in program.rows:
                if row.origin.stated is not None:
                    agents = [known[column] for column in columns(row.function.forms())]
                    choices = [row.origin.stated.owner, *agents, defaults[row.origin.piece]]
                    agent = next(each for each in choices if each is not None and each != NOBODY)
                    settle(row.function.linear, agent)
            for cost, agent in zip(program.costs, defaults):
                settle(cost.linear, agent)
            for origin, forms in _ties(program):
                for form in forms:
                    settle(form, defaults[origin.piece])
        return self._by_column()

    def _cluster(self, column: int) -> int:
        return int(self._hidden_clusters[column - self._program.first_hidden])

    def _by_column(self) -> list[int]:
        return [*self._users.tolist(), *self._agents[self._hidden_clusters].tolist()]


def separate(program: Program, agents: Ints, sign_of: Callable[[int], int]) -> Partition:
    """Presolves a program, and divides what is left."""
    presolver = Presolver(program, sign_of)
    presolver.simplify()
    partition = Partition(program, agents)
    if partition.conflict() is None:
        return partition
    # A running sum over several agents ties them only through equalities, which can be solved.
    presolver.eliminate(lambda _, column: partition.is_mixed(column))
    return Partition(program, agents)


def _ties(program: Program) -> Iterator[tuple[Origin, list[Form]]]:
    for piece, cost in enumerate(program.costs):
        origin = Origin(piece)
        for curve in cost.curves:
            yield origin, curve.arguments
    for row in program.rows:
        if row.origin.stated is None:
            yield row.origin, list(row.function.forms())
        else:
            for curve in row.function.curves:
                yield row.origin, curve.arguments
    for cone in program.cones:
        yield cone.origin, cone.arguments
