"""Distributed optimisation over real networks, with a checked answer.

State a problem as a `Model`, a `Grid` or, with CVXPY, a `Network`. Then `solve` it, `control` it,
`deploy` it as a cluster to break, or `split` it into folders, each of which runs as a `Node`.
"""

from typing import TYPE_CHECKING, Any

from . import _hook, _native
from ._cluster import Cluster, ClusterSolution
from ._controller import Controller
from ._grid import Grid
from ._iterates import Iterates
from ._model import Model
from ._native import ModelError
from ._oracle import Flaw, Inconclusive, Infeasible, Oracle, Unbounded
from ._progress import Progress
from ._records import Event, Holder, Limit, SetPoint
from ._report import Report
from ._rule import AgentView, Neighbour, Rule
from ._site import Node, enrol, replace, revoke
from ._solution import AgentResult, Solution
from ._transports import Mailbox, Mqtt, Sim, Tcp, Transport, issue_keys

__version__ = _native.VERSION

# `Network` is left out, so that `from uzawa import *` needs no CVXPY.
__all__ = [
    "AgentResult",
    "AgentView",
    "Cluster",
    "ClusterSolution",
    "Controller",
    "Event",
    "Flaw",
    "Grid",
    "Holder",
    "Inconclusive",
    "Infeasible",
    "Iterates",
    "Limit",
    "Mailbox",
    "Model",
    "ModelError",
    "Mqtt",
    "Neighbour",
    "Node",
    "Oracle",
    "Progress",
    "Report",
    "Rule",
    "SetPoint",
    "Sim",
    "Solution",
    "Tcp",
    "Transport",
    "Unbounded",
    "enrol",
    "issue_keys",
    "replace",
    "revoke",
]


if TYPE_CHECKING:
    from ._cvxpy import Network as Network
else:

    def __getattr__(name: str) -> Any:
        if name == "Network":
            return _hook.cvxpy_layer().Network
        raise AttributeError(f"module 'uzawa' has no attribute {name!r}")


_hook.install()
