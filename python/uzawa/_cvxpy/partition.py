"""Finds the agent of each hidden variable, from the user's variables that it is tied to."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .forms import Form, Ints, columns
from .presolve import Presolver
from .program import Origin, Program, Row

NOBODY = -1


class Partition:
    """A *tie* is a cone, a curve or a row that CVXPY made: something to keep within one agent.

    Ties that share hidden variables form a *cluster*. One with several agents is *mixed*.
    """

    def __init__(self, program: Program, agents: Ints) -> None:
        """`agents` gives the agent of each of the user's columns."""
        self._program = program
        ties = list(_ties(program))
        self._origins = [origin for origin, _, _ in ties]
        self._ties = [tie for _, tie, _ in ties]
        self._members = members = [columns(forms) for _, _, forms in ties]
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

    def spanning(self) -> list[Origin]:
        """Where the ties of mixed clusters come from."""
        return [self._origins[tie] for tie in np.flatnonzero(self._is_mixed[self._tie_clusters])]

    def helpers(self) -> dict[object, Row | None]:
        """Those ties, each with a row of the user's that needs it: one to be guarded, if any is."""
        served: dict[int, Row] = {}
        stated = (row for row in self._program.rows if row.origin.stated is not None)
        for row in sorted(stated, key=lambda row: row.may_be_guarded):
            for column in columns(row.function.forms()):
                if column >= self._program.first_hidden:
                    served[self._cluster(column)] = row
        ties = zip(self._ties, self._tie_clusters.tolist())
        return {tie: served.get(cluster) for tie, cluster in ties if self._is_mixed[cluster]}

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
            for origin, _, forms in _ties(program):
                for form in forms:
                    settle(form, defaults[origin.piece])
        return self._deal_out(self._by_column())

    def _deal_out(self, agents: list[int]) -> list[int]:
        """Gives the columns of mixed clusters to the nearest agents, through short ties first."""
        first = self._program.first_hidden
        for place in np.flatnonzero(self._is_mixed[self._hidden_clusters]).tolist():
            agents[first + place] = NOBODY
        ties: dict[int, list[int]] = defaultdict(list)
        queue = []
        for tie in np.flatnonzero(self._is_mixed[self._tie_clusters]).tolist():
            for column in self._members[tie]:
                ties[column].append(tie)
            if known := {agents[column] for column in self._members[tie]} - {NOBODY}:
                queue.append((len(known), len(self._members[tie]), tie, min(known)))
        heapify(queue)
        done = set()
        while queue:
            *_, tie, agent = heappop(queue)
            for column in () if tie in done else self._members[tie]:
                if agents[column] == NOBODY:
                    agents[column] = agent
                    for other in ties[column]:
                        heappush(queue, (1, len(self._members[other]), other, agent))
            done.add(tie)
        return agents

    def _cluster(self, column: int) -> int:
        return int(self._hidden_clusters[column - self._program.first_hidden])

    def _by_column(self) -> list[int]:
        return [*self._users.tolist(), *self._agents[self._hidden_clusters].tolist()]


def separate(program: Program, agents: Ints, sign_of: Callable[[int], int]) -> Partition:
    """Presolves a program, and divides what is left."""
    presolver = Presolver(program, sign_of)
    presolver.simplify()
    partition = Partition(program, agents)
    if not partition.spanning():
        return partition
    # A running sum over several agents ties them only through equalities, which can be solved.
    presolver.eliminate(lambda _, column: partition.is_mixed(column))
    return Partition(program, agents)


def _ties(program: Program) -> Iterator[tuple[Origin, object, list[Form]]]:
    for piece, cost in enumerate(program.costs):
        origin = Origin(piece)
        for curve in cost.curves:
            yield origin, curve, curve.arguments
    for row in program.rows:
        if row.origin.stated is None:
            yield row.origin, row, list(row.function.forms())
        else:
            for curve in row.function.curves:
                yield row.origin, curve, curve.arguments
    for cone in program.cones:
        yield cone.origin, cone, cone.arguments
