"""Turns CVXPY models into problem files, and solutions into CVXPY's values and duals.

CVXPY compiles each `Source` once, to a `Piece`. The pieces are assembled into one `Program`, which
is presolved, divided among the agents and written as a `Document`.
"""

from .method import register
from .network import Network

__all__ = ["Network", "register"]
